"""One model under the paper's closure with its data and priors. Start at `PaperSetup`.

Which parameters a model has depends on its tracer, its halo and the kind of its data. `default_parameters` lists
them with their default priors, and `pack_target` turns a setup into the arrays that the kernels read.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from mpijeans.closures.paper import layout
from mpijeans.closures.paper.tabulation import Family, Knots, Probe, Spline, roughness_probe, tabulate, tangential_probe
from mpijeans.components.halo import HALOS, SCALE_RADIUS, Halo
from mpijeans.components.light import CORE_RADIUS, TRACER_DENSITY, TRACERS, Tracer
from mpijeans.components.parameters import VARIANCE_UNIT, Declaration, Hyperprior, LogUniform, Parameter, Range, Scales
from mpijeans.data.profiles import Kinematics, Observations
from mpijeans.inference.interfaces import Record
from mpijeans.observations import binned_dispersions, light_profile
from mpijeans.observations.light_profile import NOISES, observed_and_height
from mpijeans.observations.observation import Curves
from mpijeans.observations.scales import is_informative, rough_variances, scales_of

Penalty = Literal["none", "absolute", "relative"]

CENTRAL_DENSITY = Parameter(
    "rho0",
    r"\rho_0",
    "Msun/pc^3",
    "Central density",
    "The stars' mass density at the centre.",
    prior=LogUniform(1e-5, 1e5, "density"),
)
MASS_TO_LIGHT = Parameter(
    "mass_to_light",
    r"\Upsilon",
    "Msun/Lsun",
    "Mass-to-light ratio",
    "The stellar mass for each unit of light. With a halo its prior is 0.1 to 30.",
    "headline",
    prior=LogUniform(0.01, 1e4),
)
MASS_PER_COUNT = Parameter(
    "mass_per_count",
    r"m_\star",
    "Msun",
    "Mass for each counted star",
    "It takes the place of mass_to_light if the tracer is star counts.",
    prior=LogUniform(1e-4, 1e4, "mass_per_light"),
)
HALO_DENSITY = Parameter(
    "rho_s",
    r"\rho_s",
    "Msun/pc^3",
    "Scale density of the halo",
    "The factor in front of the halo's density law.",
    prior=LogUniform(1e-6, 1e3, "density"),
)
HALO_RADIUS = SCALE_RADIUS.with_prior(LogUniform(0.5, 100, "radius"))
SMOOTHING = Parameter(
    "lambda",
    r"\lambda",
    "",
    "Smoothing",
    "The strength of the penalty. That of the absolute penalty presumes pc and km/s.",
    prior=1.0,
)
_BACKGROUND = replace(
    light_profile.BACKGROUND,
    meaning="It is fitted for star counts, and is otherwise zero.",
    prior=LogUniform(1e-9, 1, "brightness"),
)
_INDICES = {
    TRACER_DENSITY.name: layout.RHO0,
    CENTRAL_DENSITY.name: layout.RHO0,
    CORE_RADIUS.name: layout.RC,
    MASS_TO_LIGHT.name: layout.MASS_TO_LIGHT,
    MASS_PER_COUNT.name: layout.MASS_TO_LIGHT,
    HALO_DENSITY.name: layout.RHO_S,
    HALO_RADIUS.name: layout.RS,
    SMOOTHING.name: layout.SMOOTHING,
    _BACKGROUND.name: layout.BACKGROUND,
    light_profile.ERROR_SCALE.name: layout.BRIGHTNESS_SCALE,
    binned_dispersions.ERROR_SCALE.name: layout.DISPERSION_SCALE,
}


@dataclass(frozen=True)
class PaperSetup:
    """What defines a fit, in plain values that can be hashed and sent to any rank. It is an `interfaces.Setup`.

    Attributes
    ----------
    priors
        For each parameter's name, a range or a fixed value, in the parameter's own unit. A range is uniform for a
        shape and log-uniform for anything else. Lambda needs no entry if it has a `hyperprior`.
    coefficient_limit
        The top of each coefficient's uniform prior, in (km/s)^2. The relative penalty takes that prior's place.
    penalty, curvature_weight
        Which of the penalties of docs/method.md smooths the spline, and its q.
    constraints
        Whether solutions that are not physical are ruled out.
    mass_at
        A radius, in pc, inside which the user wants the mass.
    variance_sum
        If given, it takes the place of the sum of the measured variances in the relative penalty, in (km/s)^2.
        That keeps the prior the same when new data are drawn from it.
    """

    observations: Observations
    tracer: Tracer
    halo: Halo | None
    spline: Spline
    priors: dict[str, Range | float]
    coefficient_limit: float
    penalty: Penalty = "none"
    curvature_weight: float = 0.25
    hyperprior: Hyperprior | None = None
    constraints: bool = True
    mass_at: float | None = None
    variance_sum: float | None = None

    @cached_property
    def scales(self) -> Scales:
        return scales_of(self.observations)

    @cached_property
    def indices(self) -> dict[str, int]:
        """The index of each parameter in the parameter vector that the kernels read."""
        indices = dict(_INDICES)
        if self.tracer.shape:
            indices[self.tracer.shape.name] = layout.SHAPE
        if self.halo and self.halo.shape:
            indices[self.halo.shape.name] = layout.HALO_SHAPE
        return indices

    @property
    def ranges(self) -> dict[str, Range]:
        """The priors of the parameters that are free within a range."""
        return {name: prior for name, prior in self.priors.items() if isinstance(prior, tuple)}

    @property
    def fixed(self) -> dict[str, float]:
        """The values of the fixed parameters."""
        return {name: prior for name, prior in self.priors.items() if not isinstance(prior, tuple)}

    @property
    def massless(self) -> bool:
        """Whether the tracer exerts no force. It then has a density of light in place of one of mass."""
        return "tracer_density" in self.priors

    @property
    def free(self) -> list[str]:
        """The names of a point's entries. If lambda has a hyperprior, it comes last."""
        return [*self.ranges, "lambda"] if self.hyperprior else list(self.ranges)

    @property
    def dimensions(self) -> int:
        """The length of a state."""
        return len(self.free) + self.spline.coefficients

    @property
    def family(self) -> Family:
        """The models that the tables must cover."""
        shape = self.fixed.get(self.tracer.shape.name) if self.tracer.shape else None
        return Family(self.tracer, self.halo, self.spline, shape)

    def point_bounds(self) -> np.ndarray:
        """The lower and the upper bounds of a point, with shape (2, free parameters)."""
        bounds = [prior if self._is_linear(name) else np.log(prior) for name, prior in self.ranges.items()]
        if self.hyperprior:
            bounds.append((-math.inf, math.log(self.hyperprior.ceiling)))
        return np.array(bounds, float).reshape(-1, 2).T.copy()

    def values(self, states: np.ndarray) -> Curves:
        """The free parameters in their own units, and any coefficients. States or points lie along the last axis."""
        columns = {name: states[..., entry] for entry, name in enumerate(self.free)}
        found = {name: column if self._is_linear(name) else np.exp(column) for name, column in columns.items()}
        coefficients = np.moveaxis(states[..., len(columns) :], -1, 0)
        return found | {f"a_{index}": column for index, column in enumerate(coefficients, 1)}

    def states(self, values: Curves) -> np.ndarray:
        """The reverse of `values`, with shape (draws, dimensions)."""
        point = [values[name] if self._is_linear(name) else np.log(values[name]) for name in self.free]
        return np.column_stack([*point, *(values[f"a_{index + 1}"] for index in range(self.spline.coefficients))])

    def _is_linear(self, name: str) -> bool:
        return self.indices[name] in layout.LINEAR_PARAMETERS

    def fixed_at(self, values: dict[str, float]) -> "PaperSetup":
        """The same setup with the named parameters fixed at these values."""
        hyperprior = None if "lambda" in values else self.hyperprior
        return replace(self, priors=self.priors | values, hyperprior=hyperprior)

    def without_penalty(self) -> "PaperSetup":
        """The same setup with no smoothing, and so with no lambda."""
        priors = {name: prior for name, prior in self.priors.items() if name != "lambda"}
        return replace(self, priors=priors, penalty="none", hyperprior=None)

    @property
    def step_seconds(self) -> float:
        """The rough CPU time of one step of a chain. The numbers here are microseconds."""
        per_dispersion, overhead = (1.4, 25) if self.halo else (0.6, 0)
        per_coefficient_pair = 0.3 if self.penalty == "none" else 0.5
        data = self.observations
        for_data = 0.2 * len(data.tracer.radius) + per_dispersion * len(data.kinematics.radius)
        return 1e-6 * (for_data + per_coefficient_pair * self.spline.coefficients**2 + overhead)

    @property
    def declarations(self) -> list[Declaration]:
        """The declarations of the parameters, each with the prior that it has here, and of the coefficients."""
        known = default_parameters(self.observations, self.scales, self.tracer, self.halo, self.massless)
        known["lambda"] = SMOOTHING
        priors = self.priors | ({"lambda": self.hyperprior} if self.hyperprior else {})
        found: list[Declaration] = [known[name].with_prior(prior) for name, prior in priors.items() if name in known]
        label, meaning = "Spline coefficient", "A coefficient of the spline of the radial variance."
        for index in range(1, self.spline.coefficients + 1):
            found.append(Declaration(f"a_{index}", f"a_{{{index}}}", VARIANCE_UNIT, label, meaning, "coefficient"))
        return found

    def description(self) -> Record:
        """The model and its settings, as they are stored with a fit."""
        spline, hyperprior = self.spline, self.hyperprior
        return {
            "system": "paper",
            "tracer": self.tracer.name,
            "halo": self.halo.name if self.halo else "none",
            "coefficients": spline.coefficients,
            "ends_at_zero": spline.ends_at_zero,
            "order": spline.order,
            "knots": spline.knots,
            "penalty": self.penalty,
            "curvature_weight": self.curvature_weight,
            "constraints": self.constraints,
            "hyperprior": {"alpha": hyperprior.shape, "beta": hyperprior.scale} if hyperprior else None,
            "priors": {name: list(prior) if isinstance(prior, tuple) else prior for name, prior in self.priors.items()},
            "coefficient_limit": self.coefficient_limit,
            "mass_at": self.mass_at,
        }

    def watched_bounds(self) -> dict[str, Range]:
        """The bounds on which a posterior must not lean. A background at its lower bound is simply absent."""
        return {name: (math.nan if name == "background" else low, high) for name, (low, high) in self.ranges.items()}

    def with_free_distance(self) -> None:
        """The paper's models always hold the distance fixed, so there is no such setup."""


def mass_parameters(tracer: Tracer, halo: Halo | None, massless: bool, counts: bool) -> list[Parameter]:
    """The parameters of the mass model, with priors that are not yet scaled to any data.

    A `massless` tracer exerts no force. `counts` says that its profile is star counts, and not a brightness.
    """
    found = [tracer.shape] if tracer.shape else []
    if massless:
        found += [TRACER_DENSITY, CORE_RADIUS]
    elif counts:
        found += [CENTRAL_DENSITY, CORE_RADIUS, MASS_PER_COUNT]
    else:
        # Stars alone are never much darker than 30. Without a halo, they must stand for all the mass.
        found += [CENTRAL_DENSITY, CORE_RADIUS, MASS_TO_LIGHT.with_prior((0.1, 30.0)) if halo else MASS_TO_LIGHT]
    if halo:
        found += [HALO_DENSITY, HALO_RADIUS]
        if halo.shape:
            found.append(halo.shape.with_prior(halo.shape.limits))
    return found


def every_parameter() -> list[Parameter]:
    """The parameters, but for lambda, that any tracer, halo and data can bring, with repeats. The manual lists them."""
    models = itertools.product(TRACERS.values(), [None, *HALOS.values()], (False, True), (False, True))
    found = [each for model in models for each in mass_parameters(*model)]
    return [*found, _BACKGROUND, light_profile.ERROR_SCALE, binned_dispersions.ERROR_SCALE]


def default_parameters(
    observations: Observations, scales: Scales, tracer: Tracer, halo: Halo | None, massless: bool
) -> dict[str, Parameter]:
    """Every parameter of the model but lambda, by name, with its default prior scaled to the data."""
    profile, size = observations.tracer, observations.size
    counts = profile.quantity == "counts"
    found = mass_parameters(tracer, halo, massless, counts)
    found.append(_BACKGROUND if counts or profile.counted_outskirts else _BACKGROUND.with_prior(0.0))
    if profile.noise != "poisson":
        scale = light_profile.ERROR_SCALE
        found.append(scale if profile.errors_from_weights else scale.with_prior(1.0))
    found.append(binned_dispersions.ERROR_SCALE)
    # A published size says nothing of how bright the system is, so the parameters that set its brightness are fixed.
    fixed = {"tracer_density": 1.0, "mass_per_count": 1.0, "background": 0.0} if size else {}
    if size and not size.error:
        fixed["rc"] = size.radius
    return {each.name: each.with_prior(fixed.get(each.name, each.prior)).scaled_to(scales) for each in found}


def pack_target(setup: PaperSetup, kinematics: Kinematics) -> layout.PaperTarget:
    """The setup as the kernels read it. `kinematics` are its dispersions, with their errors made Gaussian."""
    family = setup.family
    no_radii = np.empty((len(family.structures), 0))
    empty = Probe(stars=no_radii, halo=no_radii, weights=no_radii)
    coordinate: Knots = "uniform" if setup.penalty == "absolute" else "asinh"
    return layout.PaperTarget(
        tables=tabulate(family),
        limits=tangential_probe(family) if setup.constraints else empty,
        roughness=empty if setup.penalty == "none" else roughness_probe(family, coordinate),
        data=_pack_data(setup, kinematics),
        prior=_pack_prior(setup),
        penalty=layout.PENALTIES.index(setup.penalty),
        curvature_weight=float(setup.curvature_weight),
        massless=setup.massless,
        log_pivot=math.log(1.5 * setup.scales.radius),
    )


def _pack_data(setup: PaperSetup, kinematics: Kinematics) -> layout.PaperData:
    """The measurements, in tables whose rows are in the order RADIUS, OBSERVED, PRECISION and COMPONENT."""
    tracer, size = setup.observations.tracer, setup.observations.size
    observed, normalisation = observed_and_height(tracer)
    if tracer.noise != "poisson":
        normalisation -= float(np.log(tracer.error).sum())
    normalisation -= float(np.log(kinematics.error * math.sqrt(2 * math.pi)).sum())
    return layout.PaperData(
        tracer=np.array([tracer.radius, observed, 1 / tracer.error], float),
        kinematics=np.array(
            [kinematics.radius, kinematics.variance, 1 / kinematics.error, kinematics.component], float
        ),
        noise=NOISES.index(tracer.noise),
        normalisation=normalisation,
        variance_sum=setup.variance_sum or float(rough_variances(kinematics)[is_informative(kinematics)].sum()),
        size=float(size.radius) if size else 0.0,
        size_error=float(size.error) if size else 0.0,
    )


def _pack_prior(setup: PaperSetup) -> layout.PaperPrior:
    """The prior, in which a parameter that the model lacks is fixed at a value where it has no effect.

    The coefficients are uniform in a box, unless the relative penalty is their prior.
    """
    fixed = np.ones(layout.PARAMETER_COUNT)
    fixed[[layout.SHAPE, layout.RHO_S, layout.BACKGROUND]] = 0.0
    for name, value in setup.fixed.items():
        fixed[setup.indices[name]] = value
    bounds, hyperprior = setup.point_bounds(), setup.hyperprior
    widths = bounds[layout.UPPER] - bounds[layout.LOWER]
    log_density = -float(np.log(widths[np.isfinite(widths)]).sum())
    limit = float(setup.coefficient_limit)
    in_a_box = setup.penalty != "relative"
    if in_a_box:
        log_density -= setup.spline.coefficients * math.log(limit)
    if hyperprior:
        log_density -= math.log(hyperprior.share_kept)
    return layout.PaperPrior(
        free_indices=np.array([setup.indices[name] for name in setup.free], np.int64),
        bounds=bounds,
        fixed=fixed,
        log_density=log_density,
        lowest_coefficient=0.0 if setup.constraints else -math.inf,
        highest_coefficient=limit if in_a_box and setup.constraints else math.inf,
        coefficient_scale=limit,
        hyperprior_shape=float(hyperprior.shape) if hyperprior else 0.0,
        hyperprior_scale=float(hyperprior.scale) if hyperprior else 0.0,
    )
