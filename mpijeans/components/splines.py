"""Smooth curves in ln r, written as sums of modes whose amplitudes are independent in the prior."""

import numpy as np
from scipy.interpolate import BSpline

from mpijeans.compiling.kernels import kernel
from mpijeans.components.declarations import Parameter
from mpijeans.components.priors import Hyperprior, Smoothed

UNBOUNDED = (-1e20, 1e20)


def spline_basis(x: np.ndarray, low: float, high: float, count: int, *, sloped: bool = False) -> np.ndarray:
    """Shape (count, points): cubic B-splines on even knots. Outside the range they go on level, or `sloped`."""
    spacing = (high - low) / (count - 3)
    basis = BSpline(low + spacing * np.arange(-3, count + 1), np.eye(count), 3)
    inside = np.clip(x, low, high)
    return (basis(inside) + sloped * (x - inside)[:, None] * basis(inside, 1)).T


def random_walk_modes(x: np.ndarray, low: float, high: float, steps: int) -> np.ndarray:
    """Shape (steps, points): smooth ramps from zero, whose squared amplitudes sum to the integral of slope^2."""
    spacing = (high - low) / steps
    # Repeating each end coefficient makes the curve level off without a kink.
    basis = spline_basis(x, low - spacing, high + spacing, steps + 5)
    return np.sqrt(spacing) * np.cumsum(basis[::-1], axis=0)[::-1][3:-2]


def smoothing_strength(name: str, symbol: str, curve: str, hyperprior: Hyperprior) -> Parameter:
    meaning = f"How smooth {curve} is. Its prior is trained on mocks."
    label = f"Smoothing of {curve}"
    return Parameter(f"lambda_{name}", rf"\lambda_{{{symbol}}}", "", label, meaning, "nuisance", prior=hyperprior)


def mode_amplitudes(name: str, letter: str, count: int, strength: Parameter, measured: bool = False) -> list[Parameter]:
    trend = strength.prior.trend if isinstance(strength.prior, Hyperprior) else ()
    return [
        Parameter(
            f"{name}_{index}",
            f"{letter}_{{{index}}}",
            "",
            "Spline coefficient",
            f"One of the coefficients that {strength.name} smooths, counted outwards.",
            "coefficient",
            prior=Smoothed(strength.name, mean, measured),
            limits=UNBOUNDED,
        )
        for index, mean in enumerate(trend or [0.0] * count, 1)
    ]


@kernel
def add_modes(amplitudes: np.ndarray, modes: np.ndarray, curve: np.ndarray) -> None:
    for mode in range(len(modes)):
        amplitude = amplitudes[mode]
        for i in range(curve.size):
            curve[i] += amplitude * modes[mode, i]
