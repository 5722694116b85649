"""The rough costs of tasks, in CPU seconds on one modern core. They order the tasks and size a request."""

from mpijeans.inference.interfaces import Setup

PILOT = 3.0
GATHER_STEP = 0.007
CHECK = 0.1
SUMMARY = 1.0


def warm_up(setup: Setup) -> float:
    """The cost of starting one chain."""
    return 0.1 + 2000 * setup.step_seconds


def whole_fit(setup: Setup, chains: int, ess: int) -> float:
    """The cost of all the chains of a fit. The true cost depends on how well they mix, which is not yet known."""
    has_coefficients = setup.dimensions > len(setup.free)
    steps_per_effective_sample = 60 if has_coefficients else 20
    return chains * warm_up(setup) + steps_per_effective_sample * ess * setup.step_seconds


def evidence(setup: Setup, sampler: str, live_points: int) -> float:
    """The cost of one evidence, which includes 4 s to start a process for it."""
    rate = 0.003 if sampler == "multinest" else 0.015
    return 4 + live_points * (len(setup.free) + 1) * rate
