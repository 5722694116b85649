"""The structures that the compiled code reads and writes."""

from typing import NamedTuple

import numpy as np

from mpijeans.closures.paper.tables.tabulation import Probe, Tables

# The slots of a parameter vector. A model fixes those that it does not use.
SHAPE, RHO0, RC, MASS_TO_LIGHT, RHO_S, RS, HALO_SHAPE = range(7)
SMOOTHING, BACKGROUND, BRIGHTNESS_SCALE, DISPERSION_SCALE = range(7, 11)
SLOTS = 11
LINEAR_SLOTS = (SHAPE, HALO_SHAPE)  # all others are sampled as logarithms

PENALTIES = ("none", "absolute", "relative")
NO_PENALTY, ABSOLUTE, RELATIVE = range(3)

# The rows of PaperData.tracer and PaperData.kinematics.
RADIUS, OBSERVED, PRECISION, COMPONENT = range(4)

# The entries of Workspace.terms: the parts of the log posterior that hold no coefficient.
LIKELIHOOD_TERM, PENALTY_TERM, PRIOR_TERM = range(3)


class PaperData(NamedTuple):
    tracer: np.ndarray  # (3, points). OBSERVED is a value, its log or a count; PRECISION is 1 / error
    kinematics: np.ndarray  # (4, points)
    noise: int
    normalisation: float  # of the likelihood, before any error scale
    variance_sum: float  # sets the scale of the relative penalty
    size: tuple[float, float]  # a published projected half-light radius and its error, or zeros


class PointPrior(NamedTuple):
    """A *point* is a vector of the free parameters, as logarithms where they are scales."""

    slots: np.ndarray  # of the free parameters
    bounds: np.ndarray  # (2, free), of a point
    fixed: np.ndarray  # (SLOTS,)
    log_density: float  # of all that is uniform
    lowest_coefficient: float
    highest_coefficient: float
    coefficient_scale: float  # finite even where the coefficients have no bound
    hyperprior_shape: float  # zero if lambda is fixed or absent
    hyperprior_scale: float


class PaperTarget(NamedTuple):
    tables: Tables
    limits: Probe
    roughness: Probe
    data: PaperData
    prior: PointPrior
    penalty: int
    curvature_weight: float
    stellar_gravity: float  # 1, or 0 for a massless tracer
    log_pivot: float  # of the radius inside which the kinematics fix the mass best
    conditioner: int = 0  # the address of `fill_conditional`


class Workspace(NamedTuple):
    """The posterior of the coefficients a for one mass model: a Gaussian, cut by linear limits.

    A *form* F has shape (n + 1, n + 1), and stands for the chi-square (a, 1) F (a, 1).
    """

    parameters: np.ndarray  # (SLOTS,)
    halo_speeds: np.ndarray
    terms: np.ndarray
    kinematics: np.ndarray  # a design, at the data
    limits: np.ndarray  # a design, whose variances must not be negative
    roughness: np.ndarray  # a design
    rows: np.ndarray  # scratch, shaped like the widest design
    data_form: np.ndarray
    penalty_form: np.ndarray
    form: np.ndarray  # their sum
    factor: np.ndarray  # the Cholesky factor of a form that is close to it, and never singular
    axes: np.ndarray  # (n, n): the change in a along each whitened axis
    axis_pulls: np.ndarray  # (n, n + 1): axes times form
    axis_slacks: np.ndarray  # (n, limits): the change in each limit's variance along each axis
    slack: np.ndarray  # (limits,): those variances
