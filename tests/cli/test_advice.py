"""A `fit` with no --system prints the command for a flexible model."""

import shlex

import pytest
from click.testing import CliRunner

from mpijeans.cli import main

BRIGHTNESS = "R [arcsec],mu [mag/arcsec2],error [mag]\n" + "".join(
    f"{radius},{19 + radius / 150:.2f},0.1\n" for radius in (15, 40, 80, 130, 200, 300, 450, 650, 900)
)
DISPERSION = "R [arcsec],sigma [km/s],error [km/s]\n50,4.9,0.3\n130,4.8,0.3\n220,4.2,0.3\n330,4,0.3\n480,3.5,0.3\n"
DATA = "--brightness 'my light.csv' --dispersion sigma.csv"


@pytest.fixture
def advice(tmp_path, monkeypatch):
    """Makes a dry run of `fit` with these flags, and gives the commands that it prints."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my light.csv").write_text(BRIGHTNESS)
    (tmp_path / "sigma.csv").write_text(DISPERSION)

    def run(flags):
        done = CliRunner().invoke(main, ["fit", *shlex.split(flags), "--dry-run"])
        assert done.exit_code == 0, done.output
        return [line.partition("mpijeans fit ")[2] for line in done.stderr.splitlines() if "mpijeans fit " in line]

    return run


@pytest.mark.parametrize(
    ("given", "system", "kept"),
    [
        ("--distance 5kpc --tracer king --halo none --out=a/b/", "cluster", "--distance 5kpc --out a/b-cluster"),
        ("--distance 90kpc --seed 3 --out .", "dwarf", "--distance 90kpc --seed 3 --out dwarf"),
        ("--distance 5kpc --halo nfw --evidence", "dwarf", "--distance 5kpc --halo nfw --evidence --out results-dwarf"),
        (
            "--distance 5kpc --extinction 0 --select 'R>=20' --select 'R<=950' --out 'my fit'",
            "cluster",
            "--distance 5kpc --extinction 0.0 --select 'R>=20' --select 'R<=950' --out 'my fit-cluster'",
        ),
    ],
)
def test_the_command_keeps_the_flags_and_can_be_pasted(advice, given, system, kept):
    (command,) = advice(f"{DATA} {given}")
    assert command == f"--system {system} {DATA} {kept}"
    assert advice(command) == []
