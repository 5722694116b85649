"""What a test does when something outside the package is absent, or when it needs more time than usual."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
STRESS = os.environ.get("MPIJEANS_STRESS") == "1"
# CI sets the variable, so it runs these too.
slow = pytest.mark.skipif(not STRESS, reason="slow; set MPIJEANS_STRESS=1")


def require(present, what):
    """Skip for lack of a tool, except in CI, which has to install every tool."""
    if present:
        return
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is missing")


def public_data(name):
    """The path of a published table. These belong to their authors, so the project holds no copy."""
    path = Path(os.environ.get("MPIJEANS_TEST_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"the published table {name} is absent; set MPIJEANS_TEST_DATA to its folder")
    return path
