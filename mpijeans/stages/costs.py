"""Rough CPU seconds on one modern core. They order the tasks and size a request, and affect no result."""

from mpijeans.inference.interfaces import Setup

PILOT = 3.0
GATHER_STEP = 0.007
CHECK = 0.1
SUMMARY = 1.0


def warm_up(setup: Setup) -> float:
    return 0.1 + 2000 * setup.step_seconds


def whole_fit(setup: Setup, chains: int, ess: int) -> float:
    """It depends on how well the chains mix, which is not known beforehand."""
    return chains * warm_up(setup) + (20 if len(setup.free) == setup.dimensions else 60) * ess * setup.step_seconds


def evidence(setup: Setup, sampler: str, live_points: int) -> float:
    return 4 + live_points * (len(setup.free) + 1) * (0.003 if sampler == "multinest" else 0.015)
