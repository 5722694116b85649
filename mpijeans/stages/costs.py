"""Rough CPU seconds on one modern core. They order the tasks and size a request, and affect no result."""

from ..inference.setup import Setup

PILOT = 3.0
GATHER_STEP = 0.007
CHECK = 0.1
SUMMARY = 1.0


def chain_step(setup: Setup) -> float:
    observations, n = setup.observations, setup.spline.coefficients
    halo = setup.halo != "none"
    per_point = 0.2 * len(observations.tracer.radius) + (0.6 + 0.8 * halo) * len(observations.kinematics.radius)
    return 1e-6 * (per_point + (0.3 + 0.2 * (setup.penalty != "none")) * n**2 + 25 * halo)


def warm_up(setup: Setup) -> float:
    return 0.1 + 3000 * chain_step(setup)


def whole_fit(setup: Setup, chains: int, ess: int) -> float:
    """It depends on how well the chains mix, which is not known beforehand."""
    return chains * warm_up(setup) + (40 if setup.halo == "none" else 80) * ess * chain_step(setup)


def sweep_point(coefficients: int, steps: int) -> float:
    return 3e-4 + 1.6e-8 * steps * coefficients**2


def evidence(setup: Setup, sampler: str, live_points: int) -> float:
    return 4 + live_points * (len(setup.free) + 1) * (0.003 if sampler == "multinest" else 0.015)
