"""Smooth curves in ln r, written as sums of modes whose amplitudes are independent in the prior."""

import tomllib
from importlib.resources import files

import numpy as np
from scipy.interpolate import BSpline

from mpijeans.compiling.kernels import kernel
from mpijeans.components.parameters import UNBOUNDED, Hyperprior, Parameter, Smoothed


def spline_basis(x: np.ndarray, low: float, high: float, count: int, *, sloped: bool = False) -> np.ndarray:
    """`count` cubic B-splines with even knots from `low` to `high`, at the points `x`. The shape is (count, points).

    Outside that range they stay level, or go on as straight lines if `sloped`.
    """
    spacing = (high - low) / (count - 3)
    basis = BSpline(low + spacing * np.arange(-3, count + 1), np.eye(count), 3)
    inside = np.clip(x, low, high)
    if sloped:
        return (basis(inside) + (x - inside)[:, None] * basis(inside, 1)).T
    return basis(inside).T


def random_walk_modes(x: np.ndarray, low: float, high: float, steps: int) -> np.ndarray:
    """The steps of a smooth random walk from `low` to `high`, at the points `x`. The shape is (steps, points).

    Each mode is a ramp that rises from zero. They are scaled so that the sum of their squared amplitudes is the
    integral of the curve's squared slope.
    """
    spacing = (high - low) / steps
    # Repeating each end coefficient makes the curve level off without a kink.
    basis = spline_basis(x, low - spacing, high + spacing, steps + 5)
    ramps = np.cumsum(basis[::-1], axis=0)[::-1]
    return np.sqrt(spacing) * ramps[3:-2]


def shipped_smoothing(kind: str) -> dict[str, Hyperprior]:
    """The hyperprior of each smoothing strength in trained.toml, which is the output of jobs/train-flexible.toml.

    `kind` is "dwarf", "cluster" for a mild cluster, or "evolved" for an evolved one.
    """
    trained = tomllib.loads(files("mpijeans").joinpath("trained.toml").read_text())
    # Dwarfs have a spline of the light only on request, and then borrow the mild clusters' smoothing.
    tables = trained["cluster"] | trained[kind]
    return {name: Hyperprior(own["alpha"], own["beta"], tuple(own.get("trend", ()))) for name, own in tables.items()}


def smoothing_strength(name: str, symbol: str, curve: str, hyperprior: Hyperprior) -> Parameter:
    """The parameter `lambda_NAME`. `curve` says in words what it smooths, and `symbol` is that curve's LaTeX."""
    meaning = f"How smooth {curve} is. Its prior is trained on mocks."
    label = f"Smoothing of {curve}"
    return Parameter(f"lambda_{name}", rf"\lambda_{{{symbol}}}", "", label, meaning, "nuisance", prior=hyperprior)


def mode_amplitudes(name: str, letter: str, count: int, strength: Parameter, measured: bool = False) -> list[Parameter]:
    """The parameters `NAME_1` to `NAME_count`, which `strength` smooths. `letter` is their LaTeX symbol."""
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
    """Add to `curve` each row of `modes` times its amplitude."""
    for mode in range(len(modes)):
        amplitude = amplitudes[mode]
        for i in range(curve.size):
            curve[i] += amplitude * modes[mode, i]
