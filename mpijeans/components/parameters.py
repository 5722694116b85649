"""Priors, and how parameters and derived quantities describe themselves. Job files, results and reports read these.

Each prior has a `log_density(value, others)`, which is normalised in the parameter's own unit. `others` holds the
values of all the parameters by name, since one prior may depend on another parameter.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from scipy.special import gammaincc

from mpijeans.dynamics import GRAVITY
from mpijeans.errors import suggestion

Range = tuple[float, float]
Role = Literal["parameter", "nuisance", "coefficient", "headline", "derived", "profile"]

POSITIVE = (1e-20, 1e20)
UNBOUNDED = (-1e20, 1e20)
VARIANCE_UNIT = "km^2/s^2"
LEAST_ROOT = 0.01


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
class CubeRootUniform(Uniform):
    """A prior that is uniform in the cube root of the distance from `low`, and so gives more weight to that end.

    The root runs from LEAST_ROOT to 1 and not from 0, so that the density is finite at `low` itself.
    """

    def __str__(self) -> str:
        return f"uniform in its cube root, {self.low:g} to {self.high:g}"

    def log_density(self, value: float, others: Mapping[str, float]) -> float:
        if not self.low <= value <= self.high:
            return -math.inf
        unit = (self.high - self.low) / (1 - LEAST_ROOT**3)
        root = ((value - self.low) / unit + LEAST_ROOT**3) ** (1 / 3)
        return -math.log(3 * unit * root**2 * (1 - LEAST_ROOT))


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
class LogNormal:
    """A prior whose logarithm is Gaussian. `spread` is the standard deviation of ln(value)."""

    median: float
    spread: float

    def __str__(self) -> str:
        return f"log-normal, {self.median:.3g} with {self.spread:.3g} in ln"

    def log_density(self, value: float, others: Mapping[str, float]) -> float:
        if value <= 0:
            return -math.inf
        return Normal(math.log(self.median), self.spread).log_density(math.log(value), others) - math.log(value)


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
    """The inverse-gamma distribution of a lambda: its shape and its scale are stored as `alpha` and `beta`.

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
        return f"inverse gamma, shape = {self.shape:.4g}, scale = {self.scale:.4g}"

    def log_density(self, value: float, others: Mapping[str, float]) -> float:
        if value <= 0:
            return -math.inf
        ratio = self.scale / value
        return self.shape * math.log(ratio) - ratio - math.lgamma(self.shape) - math.log(value)


Prior = Uniform | Normal | LogNormal | Smoothed | Hyperprior | float
"""A plain number fixes the parameter."""


@dataclass(frozen=True)
class Scales:
    """Rough sizes, read straight off the data. Default priors are multiples of them, and so suit any system."""

    radius: float  # the projected half-light radius, in pc
    brightness: float  # the greatest surface brightness, in Lsun or stars per pc^2
    faintest: float  # the surface brightness of the outermost points
    variance: float  # one of the highest velocity variances, in (km/s)^2

    @property
    def dispersion(self) -> float:
        return self.variance**0.5

    @property
    def mass(self) -> float:
        return self.variance * self.radius / GRAVITY

    @property
    def density(self) -> float:
        return self.mass / self.radius**3

    @property
    def light_density(self) -> float:
        return self.brightness / self.radius

    @property
    def mass_per_light(self) -> float:
        return self.density / self.light_density

    @property
    def mass_at_1kms(self) -> float:
        """The mass inside the half-light radius that gives a dispersion of about 1 km/s."""
        return 4 * self.radius / GRAVITY


@dataclass(frozen=True)
class Declaration:
    """A named number or profile.

    `symbol` is LaTeX without dollar signs. `unit` is in a form that astropy reads, in which "light" stands for
    Lsun, or for 1 if the tracer is counted stars. `label` is a few plain words, and `meaning` a sentence.
    """

    name: str
    symbol: str
    unit: str
    label: str
    meaning: str
    role: Role = "parameter"

    def of_population(self, number: int) -> Self:
        """The same for one of several populations, which are numbered from 1."""
        symbol = f"{{{self.symbol}}}^{{({number})}}"
        label = f"{self.label}, population {number}"
        return replace(self, name=numbered(self.name, number), symbol=symbol, label=label)

    def record(self, counts: bool) -> dict[str, Any]:
        """The form in which results store this. `counts` says whether the tracer is counted stars."""
        unit = self.unit.replace("light", "1" if counts else "Lsun").removesuffix("/1")
        return {"symbol": self.symbol, "unit": unit, "label": self.label, "meaning": self.meaning, "role": self.role}


@dataclass(frozen=True, kw_only=True)
class Parameter(Declaration):
    """A number that is fitted. Its first arguments are its name, LaTeX symbol, unit, label and meaning.

    Parameters
    ----------
    prior
        The default prior, which describes the value at the stated distance. A plain number fixes the parameter.
    limits
        The range within which a user may choose another prior.
    distance_power
        Models are solved at the stated distance. The reported value is then multiplied by the ratio of the true
        distance to that one, raised to this power. It is 1 for a radius or a mass.
    counted_distance_power
        The power to use instead if the tracer is counted stars. A luminosity grows as the square of the distance
        and a count does not, so for a density of light this is 2 less than `distance_power`.
    default
        The value at which a `Model` holds the parameter if its caller gives none. With None, it must be given.
    harmless_ends
        The ends of a uniform prior, "low" or "high", on which a posterior may lean without a warning, since nothing
        would change beyond them. An end that is also one of the `limits` need not be listed.
    yields_to
        The names of parameters that this one adds to. If a user sets the prior of any of them, and not of this one,
        it is fixed at its `default`, so that the user's choice is not undone.
    """

    prior: Prior
    limits: Range = POSITIVE
    distance_power: int = 0
    counted_distance_power: int | None = None
    default: float | None = None
    harmless_ends: tuple[Literal["low", "high"], ...] = ()
    yields_to: tuple[str, ...] = ()

    @property
    def logarithmic(self) -> bool:
        """Whether a range of this parameter is uniform in its logarithm."""
        return isinstance(self.prior, LogUniform) or (not isinstance(self.prior, Uniform) and self.limits[0] >= 0)

    def with_prior(self, prior: Prior | Range) -> "Parameter":
        """The same with another prior. A range ``(low, high)`` is uniform, or log-uniform if `logarithmic`."""
        if isinstance(prior, tuple):
            prior = (LogUniform if self.logarithmic else Uniform)(*prior)
        return replace(self, prior=prior)

    def scaled_to(self, scales: Scales) -> "Parameter":
        """The same with a prior whose ends are plain values, if they were multiples of one of the `scales`."""
        prior = self.prior
        if not (isinstance(prior, Uniform) and prior.times):
            return self
        unit = getattr(scales, prior.times)
        return self.with_prior((rounded(prior.low * unit), rounded(prior.high * unit)))

    def of_population(self, number: int) -> Self:
        """The same for one of several populations, which are numbered from 1."""
        prior = self.prior
        if isinstance(prior, Smoothed):
            prior = replace(prior, strength=numbered(prior.strength, number))
        return replace(super().of_population(number), prior=prior)

    def of_table(self, index: int) -> "Parameter":
        """The same for one of several tables of a kind, counted from 0. The first table keeps the plain name."""
        if index == 0:
            return self
        symbol = f"{{{self.symbol}}}^{{[{index + 1}]}}"
        return replace(
            self, name=f"{self.name}_table{index + 1}", symbol=symbol, label=f"{self.label}, table {index + 1}"
        )

    def record(self, counts: bool) -> dict[str, Any]:
        prior = f"fixed at {self.prior:g}" if isinstance(self.prior, float | int) else str(self.prior)
        return super().record(counts) | {"prior": prior, "logarithmic": self.logarithmic}


def numbered(name: str, number: int) -> str:
    """The name that a parameter or a quantity has in one of several populations, which are numbered from 1."""
    return f"{name}_{number}"


def rounded(value: float, digits: int = 2) -> float:
    """The value to a few digits, so that a prior reads well and does not depend on the last bits of the data.

    Processors differ in those bits, and a run resumed on another one would otherwise start afresh.
    """
    return float(f"{value:.{digits}g}")


def prior_fault(name: str, prior: Range | float, known: Mapping[str, Parameter]) -> str | None:
    """Why a user's range or value cannot be the prior of the parameter `name`, or None if it can.

    `known` holds all the parameters of the model. The sentence is meant to follow the name and a colon.
    """
    if name not in known:
        return "this model has no such parameter." + suggestion(name, known)
    low, high = known[name].limits
    ends = prior if isinstance(prior, tuple) else (prior,)
    if isinstance(prior, tuple) and (len(prior) != 2 or not prior[0] < prior[1]):
        return "a range is two numbers that rise from low to high."
    if isinstance(prior, tuple) and known[name].logarithmic:
        low = max(low, POSITIVE[0])
    return None if all(low <= end <= high for end in ends) else f"must lie between {low:g} and {high:g}."
