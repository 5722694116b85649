"""One model under the paper's closure with its data and priors, and how it is packed for the kernels."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from mpijeans.closures.paper import layout
from mpijeans.closures.paper.parameters import PARAMETER_INDICES, SMOOTHING, default_parameters
from mpijeans.closures.paper.tables.spline import Knots, Spline
from mpijeans.closures.paper.tabulation import Family, Probe, roughness_probe, tabulate, tangential_probe
from mpijeans.components.halos import Halo
from mpijeans.components.parameters import VARIANCE_UNIT, Declaration, Hyperprior, Range, Scales
from mpijeans.components.tracers import Tracer
from mpijeans.data.profiles import Kinematics, Observations
from mpijeans.inference.interfaces import Record
from mpijeans.observations.light_profile import NOISES, observed_and_height
from mpijeans.observations.observation import Curves
from mpijeans.observations.scales import scales_of

Penalty = Literal["none", "absolute", "relative"]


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
        indices = dict(PARAMETER_INDICES)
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
        variance_sum=setup.variance_sum or float(np.maximum(kinematics.variance, kinematics.error).sum()),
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
