"""The keys of a job file, with their types, defaults and limits. docs/jobs.md explains each key.

Start at `Job`, which is a whole file. The functions below it put pydantic's complaints into a user's words.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Literal, NoReturn

import pydantic
from pydantic import AfterValidator, BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from mpijeans.closures.flexible.recipe import LIGHTS, SystemName
from mpijeans.closures.paper.setup import Penalty
from mpijeans.closures.paper.tabulation import Knots
from mpijeans.components.halos import HALOS
from mpijeans.components.light import TRACERS
from mpijeans.data.sources import DataSource, PositionSource, Published, StarSource, Strict, TableSource
from mpijeans.data.units import NUMBER
from mpijeans.errors import suggestion
from mpijeans.inference.interfaces import Score

Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
Flag = Annotated[bool, Field(strict=True)]


def _whole(least: int, most: int) -> Any:
    return Field(strict=True, ge=least, le=most)


def _one_of(*groups: Iterable[str]) -> AfterValidator:
    """Allows only the names that are in one of these groups."""

    def check(given: str) -> str:
        # The groups are read only now, since a user may have added a halo.
        choices = dict.fromkeys(name for group in groups for name in group)
        if given not in choices:
            raise ValueError(f"must be one of {', '.join(choices)}")
        return given

    return AfterValidator(check)


def _range_or_value(given: Any) -> Any:
    if type(given) in (int, float):
        return given
    is_pair = isinstance(given, list | tuple) and len(given) == 2
    if not (is_pair and all(type(number) in (int, float) for number in given)):
        raise ValueError("must be a number, which fixes it, or a range [low, high]")
    low, high = given
    if not low < high:
        raise ValueError("a range must rise from low to high")
    return given


def _prior(given: Any) -> Any:
    """A range or a value, whose numbers may be text with a unit. Those are checked once the parameter is known."""
    ends = given if isinstance(given, list | tuple) and len(given) == 2 else [given]
    has_units = all(isinstance(end, str) and re.fullmatch(rf"{NUMBER}\s*[^\d\s.].*", end) for end in ends)
    return given if has_units else _range_or_value(given)


_ONE_OR_MANY = BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])
TracerName = Annotated[str, _one_of(TRACERS)]
LightName = Annotated[str, _one_of(TRACERS, LIGHTS)]
HaloName = Annotated[str, _one_of(["none"], HALOS)]
Prior = Annotated[tuple[float, float] | float | tuple[str, str] | str, BeforeValidator(_prior)]
Coefficients = Annotated[int, _whole(1, 40)]
Seed = Annotated[int, _whole(0, 2**63 - 1)]


class Anisotropy(Strict):
    """The true anisotropy, beta(r), of one of the paper's mocks. Lengths are in pc."""

    kind: Literal["isotropic", "constant", "osipkov-merritt", "sinusoidal", "table"] = "isotropic"
    amplitude: Number | None = Field(default=None, ge=-10, le=1)
    scale: Positive | None = None
    radii: tuple[Number, ...] | None = None
    values: tuple[Annotated[Number, Field(ge=-10, lt=1)], ...] | None = None

    @model_validator(mode="after")
    def _check_keys(self) -> "Anisotropy":
        needed = {"isotropic": [], "osipkov-merritt": ["amplitude", "scale"], "table": ["radii", "values"]}
        keys = needed.get(self.kind, ["amplitude"])
        given = [key for key, value in self if value is not None and key != "kind"]
        # The scale of a sinusoid is the only key that is optional.
        if given != keys and (self.kind, given) != ("sinusoidal", ["amplitude", "scale"]):
            raise ValueError(f"the kind {self.kind} takes {' and '.join(keys) or 'no other key'}")
        amplitude = self.amplitude or 0.0
        if (self.kind == "constant" and amplitude >= 1) or (self.kind == "sinusoidal" and abs(amplitude) >= 1):
            raise ValueError("beta must stay below 1")
        radii = list(self.radii or ())
        if self.kind == "table" and not (0 < len(radii) == len(self.values or ()) and radii == sorted(set(radii))):
            raise ValueError("radii must rise, with one value for each")
        return self


class Mock(Strict):
    """A [mock] table, which describes simulated data."""

    system: SystemName | None = None
    tracer: TracerName = "king"
    halo: HaloName = "none"
    parameters: dict[str, Number]
    anisotropy: Anisotropy = Anisotropy()
    points: Annotated[int, _whole(4, 1000)] = 14
    stars: Annotated[int, _whole(10, 100_000)] = 1000
    error: Positive = Field(default=0.2, le=1, ge=1e-4)
    components: tuple[Literal["los", "pm_radial", "pm_tangential"], ...] = Field(default=("los",), min_length=1)
    outer_radius: Positive | None = None


class ModelKeys(Strict):
    """The keys that describe a model, which trainings and fits have in common."""

    data: str
    system: SystemName | None = None
    tracer: LightName | None = None
    halo: HaloName | None = None
    point_mass: Flag = False
    binaries: Flag = False
    luminosity: Positive | None = None
    luminosity_error: Positive | None = None
    halo_edge: str | None = None
    components: Annotated[tuple[str, ...], _ONE_OR_MANY] = ()
    massless: Flag | None = None
    priors: dict[str, Prior] = Field(default={})
    order: Annotated[int, _whole(2, 10)] = 5
    knots: Knots = "asinh"
    curvature_weight: Number = Field(default=0.25, ge=0, le=1)
    constraints: Flag = True
    coefficient_limit: Positive | None = None


class Training(ModelKeys):
    """A [training] table with a sweep of its own. A key that is None has a default that depends on the model."""

    coefficients: Coefficients = 10
    penalty: Literal["absolute", "relative"] = "relative"
    samples: Annotated[int, _whole(5, 100_000)] = 30
    lambdas: Annotated[int, _whole(5, 1000)] | None = None
    lambda_range: Annotated[tuple[Positive, Positive], BeforeValidator(_range_or_value)] | None = None
    steps: Annotated[int, _whole(100, 100_000)] | None = None
    ensemble: Annotated[int, _whole(0, 100)] | None = None
    score: Score | None = None


class PooledTraining(Strict):
    """A [training] table that gathers the sweeps of other trainings."""

    pool: tuple[str, ...] = Field(min_length=1)


class GivenHyperprior(Strict):
    """An inverse-gamma prior on lambda, given by its shape and its scale in place of a training."""

    alpha: Positive = Field(ge=0.05, le=1e6)
    beta: Positive


class Convergence(Strict):
    """When chains may stop: once every parameter has over `ess` effective samples, and an R-hat under `r_hat`.

    If a round of `max_steps` steps for each chain does not achieve that, the fit is marked as unconverged.
    """

    ess: Annotated[int, _whole(50, 20_000)] = 1000
    r_hat: Number = Field(default=1.01, gt=1, le=1.1)
    chains: Annotated[int, _whole(2, 64)] = 4
    max_steps: Annotated[int, _whole(1, 100_000_000)] = 500_000


class FitKeys(ModelKeys, Convergence):
    """A [fit] table. It makes one model for each pair of `coefficients` and `penalty`."""

    model_config = ConfigDict(title="Fit")

    coefficients: Annotated[tuple[Coefficients, ...], _ONE_OR_MANY] = Field(default=(10,), min_length=1)
    penalty: Annotated[tuple[Penalty, ...], _ONE_OR_MANY] = Field(default=("none",), min_length=1)
    hyperprior: str | GivenHyperprior | None = None
    mass_at: str | None = None
    spherical: Flag = False
    populations: Annotated[int, _whole(1, 3)] = 1
    evidence: Flag | Literal["multinest", "dynesty"] = False
    live_points: Annotated[int, _whole(50, 10_000)] = 400


class Calibration(Convergence):
    """A [calibration] table. It fits many mocks, so its chains stop sooner than those of a fit."""

    fits: Annotated[tuple[str, ...], _ONE_OR_MANY] = Field(min_length=1)
    samples: Annotated[int, _whole(2, 10_000)] = 100
    harder: Flag = True
    from_prior: Flag = False
    control: Flag = False
    ess: Annotated[int, _whole(50, 20_000)] = 200
    r_hat: Number = Field(default=1.03, gt=1, le=1.1)
    max_steps: Annotated[int, _whole(1, 100_000_000)] = 64_000


def _training_kind(given: Any) -> str:
    pooled = "pool" in given if isinstance(given, dict) else isinstance(given, PooledTraining)
    return "<pooled>" if pooled else "<swept>"


AnyTraining = Annotated[
    Annotated[Training, Tag("<swept>")] | Annotated[PooledTraining, Tag("<pooled>")], Discriminator(_training_kind)
]


class Job(Strict):
    """A whole job file. Each kind of table is a dict, by the names of the tables."""

    format: Literal[1] = 1
    seed: Seed = 0
    modules: Annotated[tuple[str, ...], _ONE_OR_MANY] = ()
    hand_built: Flag = False  # Such a file only records the fit of a Model.
    catalogue: Flag = False
    only: Annotated[tuple[str, ...], _ONE_OR_MANY] = ()  # If any systems are named, the others are left out.
    seeds: dict[str, Seed] = Field(default={})  # Systems of a catalogue may have seeds of their own.
    refused: dict[str, str] = Field(default={})  # This gives the cause for each bad row of a catalogue.
    data: dict[str, DataSource] = Field(default={})
    mock: dict[str, Mock] = Field(default={})
    training: dict[str, AnyTraining] = Field(default={})
    fit: dict[str, FitKeys] = Field(default={})
    calibration: dict[str, Calibration] = Field(default={})


# The class that lists the keys of each kind of table, from which a misspelt key gets its suggestion.
_TABLES: dict[str, Any] = {"data": DataSource, "mock": Mock, "fit": FitKeys, "calibration": Calibration}
_TABLES |= {"published": Published}
_TABLES |= {"anisotropy": Anisotropy, "hyperprior": GivenHyperprior, "stars": StarSource, "positions": PositionSource}


def parse_job(given: dict[str, Any], fail: Callable[[tuple[str, ...], str], NoReturn]) -> Job:
    """Check the parsed TOML of a job. If it is wrong, `fail` gets the keys that lead to the fault, and its cause."""
    try:
        return Job.model_validate(given)
    except pydantic.ValidationError as error:
        fault = max(error.errors(), key=_helpfulness)
    # pydantic's location of a fault also holds labels of types, which are not in the file.
    place: tuple[str, ...] = ()
    for key in fault["loc"]:
        if isinstance(given, dict) and key in given:
            place += (str(key),)
            given = given[str(key)]
        elif isinstance(given, list) and isinstance(key, int) and place[0] == "data" and len(place) == 3:
            # One of several tables is named by its number, counted from 1.
            place += (str(key + 1),)
            given = given[key]
    fail(place, _describe(fault, place))


def _helpfulness(fault: Mapping[str, Any]) -> tuple[bool, int, bool]:
    """Ranks pydantic's complaints, of which one mistake may cause several.

    A misspelt key also shows as a missing one, and a key that may have several types gets a complaint for each.
    """
    return fault["type"] == "extra_forbidden", len(fault["loc"]), fault["type"] != "bool_type"


def _describe(fault: Mapping[str, Any], place: tuple[str, ...]) -> str:
    """One of pydantic's complaints, in a user's words."""
    kind = fault["type"]
    if kind == "missing":
        return f"the key {fault['loc'][-1]} is missing."
    if kind == "extra_forbidden":
        if "<pooled>" in fault["loc"]:
            return "a training with `pool` takes no other key."
        return "unknown key." + suggestion(place[-1], _known_keys(place))
    if kind in ("model_type", "dict_type"):
        cause = f"must be a table, such as [{place[0]}.NAME]" if len(place) < 3 else "must be a table"
    else:
        cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if not isinstance(fault["input"], dict):
        cause += f", not {fault['input']!r}"
    return f"{cause}. That is the limit." if kind == "less_than_equal" else f"{cause}."


def _known_keys(place: tuple[str, ...]) -> list[str]:
    """The keys that may stand where the last key of `place` does."""
    if len(place) == 1:
        return list(Job.model_fields)
    # A key lies either in a table such as [fit.NAME], or in an inner table such as [data.NAME.stars].
    table = place[0] if len(place) == 3 else place[2]
    if table == "training":
        return [*Training.model_fields, "pool"]
    return list(_TABLES.get(table, TableSource).model_fields)
