"""Tables of the dynamics, which spare the likelihood from solving or integrating anything.

A tracer's form depends on one shape parameter at most, and its size and mass only rescale it. So the variances can
be tabulated once, over that shape and the radius. Each file imports only those above it:

    spline       the B-spline of the radial variance
    projection   the Jeans equation and the line-of-sight integrals, as matrices for one shape
    tabulation   those matrices applied to the spline and to the forces, for every shape
    lookup       the kernels that interpolate in the tables, for one mass model
"""
