"""The arrays that the kernels read and write, and the names of their rows.

Throughout this package, n is the number of free spline coefficients, and a is their vector, in (km/s)^2.

- A *point* holds the free parameters, as logarithms except for the shapes. A *state* is a point followed by a.
- A *design* has shape (n + 2, radii), and turns a into a variance at each radius. See `lookup`.
- A *form* F is a symmetric matrix of shape (n + 1, n + 1). It stands for the chi-square (a, 1) F (a, 1).
- A *limit* is one radius at which the tangential variance must not be negative.
"""

from typing import NamedTuple

import numpy as np

from mpijeans.closures.paper.tabulation import Probe, Tables

# The entries of the parameter vector, which is the same for every model. A model fixes those that it does not use.
SHAPE, RHO0, RC, MASS_TO_LIGHT, RHO_S, RS, HALO_SHAPE = range(7)
SMOOTHING, BACKGROUND, BRIGHTNESS_SCALE, DISPERSION_SCALE = range(7, 11)
PARAMETER_COUNT = 11
LINEAR_PARAMETERS = (SHAPE, HALO_SHAPE)  # All the others are sampled as logarithms.

PENALTIES = ("none", "absolute", "relative")
NO_PENALTY, ABSOLUTE, RELATIVE = range(3)

# The rows of PaperData.kinematics. PaperData.tracer has the first three.
RADIUS, OBSERVED, PRECISION, COMPONENT = range(4)

# The rows of PaperPrior.bounds.
LOWER, UPPER = range(2)

# The entries of Workspace.terms.
LIKELIHOOD_TERM, PENALTY_TERM, PRIOR_TERM = TERMS = range(3)

RULED_OUT = -1e30
"""The log likelihood of a measurement beyond the tracer's edge, where the model says that there are no stars.

It is multiplied by a factor that grows with the distance beyond the edge. Unlike minus infinity, that gives a
search a slope on which to find its way back to possible models.
"""


class PaperData(NamedTuple):
    """The measurements. RADIUS is the projected radius in pc, and PRECISION is one over the error.

    Attributes
    ----------
    tracer
        The brightness profile, with shape (3, points). OBSERVED is a surface brightness, its log or a count of
        stars, according to `noise`. For counts, PRECISION is the area of the annulus in pc^2.
    kinematics
        The velocity variances, with shape (4, points). OBSERVED is in (km/s)^2, and COMPONENT indexes VARIANCES.
    noise
        The tracer's kind of noise, as an index into `light_profile.NOISES`.
    normalisation
        The constant term of the log likelihood, when the errors are not rescaled.
    variance_sum
        The sum of the measured variances, in (km/s)^2, which sets the factor A of the relative penalty.
    size, size_error
        A published projected half-light radius and its error, in pc. It is not fitted if the error is zero.
    """

    tracer: np.ndarray
    kinematics: np.ndarray
    noise: int
    normalisation: float
    variance_sum: float
    size: float
    size_error: float


class PaperPrior(NamedTuple):
    """The prior of a point, and the range of the coefficients.

    Attributes
    ----------
    free_indices
        For each entry of a point, its index in the parameter vector.
    bounds
        The LOWER and UPPER bounds of a point, with shape (2, free parameters).
    fixed
        A whole parameter vector, whose fixed parameters have their values.
    log_density
        The constant part of the log prior, which normalises all the uniform priors and the cut hyperprior.
    lowest_coefficient, highest_coefficient
        The range of every coefficient, in (km/s)^2. Either end may be infinite.
    coefficient_scale
        A generous size for a coefficient, in (km/s)^2. It is finite even where the range is not.
    hyperprior_shape, hyperprior_scale
        The alpha and beta of lambda's inverse-gamma prior. Both are zero if lambda is fixed or absent.
    """

    free_indices: np.ndarray
    bounds: np.ndarray
    fixed: np.ndarray
    log_density: float
    lowest_coefficient: float
    highest_coefficient: float
    coefficient_scale: float
    hyperprior_shape: float
    hyperprior_scale: float


class PaperTarget(NamedTuple):
    """Everything that the kernels read about one setup. None of it changes during a fit.

    Attributes
    ----------
    tables
        The tracer's profiles and the variances, at any radius.
    limits
        The tangential variance at the radii where it must not be negative. It is empty if the constraints are off.
    roughness
        The line-of-sight variance and two derivatives, where the penalty is summed. It is empty with no penalty.
    penalty, curvature_weight
        An index into PENALTIES, and the q of both penalties.
    massless
        Whether the tracer exerts no force. If so, the RHO0 parameter is the central density of its light.
    log_pivot
        The log of the radius, in pc, inside which the kinematics fix the mass best.
    fill_workspace_address
        The address of the machine code of `evaluation.fill_workspace`, or zero before that is compiled.
    """

    tables: Tables
    limits: Probe
    roughness: Probe
    data: PaperData
    prior: PaperPrior
    penalty: int
    curvature_weight: float
    massless: bool
    log_pivot: float
    fill_workspace_address: int = 0


class Workspace(NamedTuple):
    """The posterior of the coefficients at one point. Kernels cannot allocate arrays, so they write into these.

    `evaluation.condition` fills the attributes down to `form`. The kernels in `gaussian` fill the others.

    Attributes
    ----------
    parameters
        The parameter vector, in pc, Msun and Lsun.
    halo_speeds
        The halo's squared circular speed at each of its nodes, in (km/s)^2. It is empty if there is no halo.
    terms
        The parts of the log posterior that do not depend on the coefficients.
    kinematics, limits, roughness
        The designs at the kinematic data, at the limits, and at the penalty's quadrature nodes.
    residuals
        Scratch space with the shape of the widest design. Kernels put weighted residuals here to build a form.
    data_form, penalty_form, form
        The forms of the kinematics and of the penalty, and their sum.
    factor
        The Cholesky factor of a form that is close to `form` but never singular, with shape (n + 1, n + 1).
    axes
        Shape (n, n). Row k is the change in a for a unit step along whitened axis k.
    axis_pulls
        Shape (n, n + 1). It is `axes` times the first n rows of `form`.
    axis_slacks
        Shape (n, limits). Row k is the change in `slack` for a unit step along axis k.
    slack
        The tangential variance at each limit for the current coefficients, in (km/s)^2.
    """

    parameters: np.ndarray
    halo_speeds: np.ndarray
    terms: np.ndarray
    kinematics: np.ndarray
    limits: np.ndarray
    roughness: np.ndarray
    residuals: np.ndarray
    data_form: np.ndarray
    penalty_form: np.ndarray
    form: np.ndarray
    factor: np.ndarray
    axes: np.ndarray
    axis_pulls: np.ndarray
    axis_slacks: np.ndarray
    slack: np.ndarray


def new_workspace(target: PaperTarget) -> Workspace:
    """A workspace of zeros, with the shapes that this target needs."""
    design_rows = target.tables.stars.shape[-1]
    n = design_rows - 2
    measurements = target.data.kinematics.shape[1]
    limits = target.limits.stars.shape[1] // design_rows
    roughness = target.roughness.stars.shape[1] // design_rows
    return Workspace(
        parameters=np.zeros(PARAMETER_COUNT),
        halo_speeds=np.zeros(target.tables.halo_log_radii.shape[1]),
        terms=np.zeros(len(TERMS)),
        kinematics=np.zeros((design_rows, measurements)),
        limits=np.zeros((design_rows, limits)),
        roughness=np.zeros((design_rows, roughness)),
        residuals=np.zeros((design_rows, max(measurements, limits, roughness))),
        data_form=np.zeros((n + 1, n + 1)),
        penalty_form=np.zeros((n + 1, n + 1)),
        form=np.zeros((n + 1, n + 1)),
        factor=np.zeros((n + 1, n + 1)),
        axes=np.zeros((n, n)),
        axis_pulls=np.zeros((n, n + 1)),
        axis_slacks=np.zeros((n, limits)),
        slack=np.zeros(limits),
    )
