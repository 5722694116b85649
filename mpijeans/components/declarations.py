"""How parameters and derived quantities describe themselves. Job files, results and reports all read these."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from mpijeans.components.priors import LogUniform, Prior, Range, Smoothed, Uniform
from mpijeans.dynamics.constants import GRAVITY
from mpijeans.errors import suggestion

Role = Literal["parameter", "nuisance", "coefficient", "headline", "derived", "profile"]

POSITIVE = (1e-20, 1e20)
UNBOUNDED = (-1e20, 1e20)
VARIANCE_UNIT = "km^2/s^2"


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
    """

    prior: Prior
    limits: Range = POSITIVE
    distance_power: int = 0
    counted_distance_power: int | None = None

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

    def of_population(self, number: int) -> "Parameter":
        """The same for one of several populations, which are numbered from 1."""
        prior = self.prior
        if isinstance(prior, Smoothed):
            prior = replace(prior, strength=numbered(prior.strength, number))
        symbol = f"{{{self.symbol}}}^{{({number})}}"
        label = f"{self.label}, population {number}"
        return replace(self, name=numbered(self.name, number), symbol=symbol, label=label, prior=prior)

    def record(self, counts: bool) -> dict[str, Any]:
        prior = f"fixed at {self.prior:g}" if isinstance(self.prior, float | int) else str(self.prior)
        return super().record(counts) | {"prior": prior, "logarithmic": self.logarithmic}


def numbered(name: str, number: int) -> str:
    """The name that a parameter or a quantity has in one of several populations, which are numbered from 1."""
    return f"{name}_{number}"


def rounded(value: float) -> float:
    """The value to two digits, so that a prior reads well and does not depend on the last bits of the data."""
    return float(f"{value:.2g}")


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
