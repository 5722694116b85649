"""The two smoothing penalties. See "Two penalties" in docs/method.md.

Each has a roughness W, which is an integral of squares of things that are linear in the coefficients. A quadrature
rule turns it into a sum of squares, and so into a form. Both kernels read the design `work.roughness`, whose columns
come in three blocks: the line-of-sight variance at every node of the rule, then its slope, then its curvature.
"""

import math

from mpijeans.closures.paper.coefficients import factorise, fill_form
from mpijeans.closures.paper.layout import SMOOTHING, PaperTarget, Workspace
from mpijeans.closures.paper.tables.lookup import ISOTROPIC, Placement
from mpijeans.compiling.kernels import kernel
from mpijeans.dynamics.numerics import interpolate

# This share of the central isotropic variance keeps h finite at the edge, where the isotropic variance vanishes.
_FLOOR = 0.1
# The weight of h^2 in the relative penalty. Without it a constant h would cost nothing, and the Gaussian be improper.
_LEVEL_WEIGHT = 0.01


@kernel
def absolute_penalty(target: PaperTarget, placement: Placement, work: Workspace) -> float:
    """The paper's factor lambda exp(-lambda W), with W from the *absolute penalty* of docs/method.md.

    Fills `work.penalty_form` with the form of 2 lambda W, and returns ln lambda.
    """
    smoothing = work.parameters[SMOOTHING]
    q = target.curvature_weight
    nodes = target.roughness.weights.shape[1]
    for node in range(nodes):
        at_slope, at_curvature = nodes + node, 2 * nodes + node
        # The tables measure radii in units of rc, and this penalty measures them in pc.
        weight = 2 * smoothing * interpolate(target.roughness.weights, placement.shape, node) / placement.rc
        slope_weight = math.sqrt((1 - q) * weight)
        curvature_weight = math.sqrt(q * weight) / placement.rc
        for row in range(len(work.form)):
            work.residuals[row, node] = slope_weight * work.roughness[row, at_slope]
            work.residuals[row, nodes + node] = curvature_weight * work.roughness[row, at_curvature]
    fill_form(work.residuals, 2 * nodes, work.penalty_form)
    return math.log(smoothing)


@kernel
def relative_penalty(target: PaperTarget, placement: Placement, work: Workspace) -> float:
    """The normalised Gaussian exp(-lambda W), with h and W from the *relative penalty* of docs/method.md.

    Fills `work.penalty_form` with the form of 2 lambda W, and returns the log of the factor that normalises it.
    It uses `work.factor` as scratch space.
    """
    design, isotropic = work.roughness, work.roughness[ISOTROPIC]
    q = target.curvature_weight
    n = len(work.axes)
    nodes = target.roughness.weights.shape[1]
    floor = _FLOOR * isotropic[0]  # The first node is the nearest to the centre.
    # This is 1 / A. With it the data set the size of h's denominator. Otherwise it would pay to shrink the mass.
    amplitude = 0.0
    for variance in work.kinematics[ISOTROPIC]:
        amplitude += (variance + floor) / target.data.variance_sum
    for node in range(nodes):
        at_slope, at_curvature = nodes + node, 2 * nodes + node
        weight = 2 * work.parameters[SMOOTHING] * interpolate(target.roughness.weights, placement.shape, node)
        weight = amplitude * math.sqrt(weight)
        inverse = 1 / (isotropic[node] + floor)
        for row in range(n + 1):
            level, slope, curvature = design[row, node], design[row, at_slope], design[row, at_curvature]
            if row == n:
                # The isotropic profile does not depend on the coefficients, so it comes off the constant row.
                level -= isotropic[node]
                slope -= isotropic[at_slope]
                curvature -= isotropic[at_curvature]
            # The quotient rule turns the departure and its derivatives into h, h' and h'', but for the factor A.
            level *= inverse
            slope = (slope - level * isotropic[at_slope]) * inverse
            curvature = (curvature - level * isotropic[at_curvature] - 2 * slope * isotropic[at_slope]) * inverse
            work.residuals[row, node] = weight * math.sqrt(_LEVEL_WEIGHT) * level
            work.residuals[row, at_slope] = weight * math.sqrt(1 - q) * slope
            work.residuals[row, at_curvature] = weight * math.sqrt(q) * curvature
    fill_form(work.residuals, 3 * nodes, work.penalty_form)
    log_volume = factorise(work.penalty_form, work.factor)
    least_chi_square = work.factor[n, n]
    return least_chi_square / 2 - log_volume - n / 2 * math.log(2 * math.pi)
