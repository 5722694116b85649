"""The kinds of prior that a parameter can have.

Each has a `log_density(value, others)`, which is normalised in the parameter's own unit. `others` holds the values
of all the parameters by name, since one prior may depend on another parameter.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from scipy.special import gammaincc

Range = tuple[float, float]


@dataclass(frozen=True)
class Uniform:
    """A uniform prior from `low` to `high`.

    With `times`, the ends are multiples of the data's rough scale of that name, such as "radius" or "mass".
    """

    low: float
    high: float
    times: str | None = None

    def __str__(self) -> str:
        return f"uniform, {self.low:g} to {self.high:g}"

    def log_density(self, value: float, others: Mapping[str, float]) -> float:
        return -math.log(self.high - self.low) if self.low <= value <= self.high else -math.inf


@dataclass(frozen=True)
class LogUniform(Uniform):
    """A prior that is uniform in the logarithm. `low` and `high` are values, and not their logarithms."""

    def __str__(self) -> str:
        return f"log-{super().__str__()}"

    def log_density(self, value: float, others: Mapping[str, float]) -> float:
        return -math.log(value * math.log(self.high / self.low)) if self.low <= value <= self.high else -math.inf


@dataclass(frozen=True)
class Normal:
    """A Gaussian prior, whose mean and standard deviation are in the parameter's own unit."""

    mean: float
    deviation: float

    def __str__(self) -> str:
        return f"normal, {self.mean:.5g} +- {self.deviation:.3g}"

    def log_density(self, value: float, others: Mapping[str, float]) -> float:
        return -(((value - self.mean) / self.deviation) ** 2) / 2 - math.log(self.deviation * math.sqrt(2 * math.pi))


@dataclass(frozen=True)
class Smoothed:
    """A Gaussian prior with variance 1 / lambda, where lambda is the parameter named `strength`.

    `measured` says that the data usually outweigh this prior. That affects only the sampler's speed.
    """

    strength: str
    mean: float = 0.0
    measured: bool = False

    def __str__(self) -> str:
        return f"normal, {self.mean:.3g} +- 1 / sqrt({self.strength})"

    def log_density(self, value: float, others: Mapping[str, float]) -> float:
        strength = others[self.strength]
        return Normal(self.mean, strength**-0.5).log_density(value, others) if strength > 0 else -math.inf


@dataclass(frozen=True)
class Hyperprior:
    """The inverse-gamma distribution of a lambda: the paper's alpha is the shape, and its beta the scale.

    `trend` holds the trained means of the coefficients that this lambda smooths, if they have any.
    """

    shape: float
    scale: float
    trend: tuple[float, ...] = ()

    @property
    def ceiling(self) -> float:
        """The greatest lambda of the paper's closure. Far beyond it, the penalty would drown the data in rounding."""
        return 1e6 * self.scale / self.shape

    @property
    def share_kept(self) -> float:
        """The share of the distribution that lies below the `ceiling`."""
        return float(gammaincc(self.shape, self.scale / self.ceiling))

    def __str__(self) -> str:
        return f"inverse gamma, alpha = {self.shape:.4g}, beta = {self.scale:.4g}"

    def log_density(self, value: float, others: Mapping[str, float]) -> float:
        if value <= 0:
            return -math.inf
        return (
            self.shape * math.log(self.scale / value) - self.scale / value - math.lgamma(self.shape) - math.log(value)
        )


Prior = Uniform | Normal | Smoothed | Hyperprior | float
"""A plain number fixes the parameter."""
