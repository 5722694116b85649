"""The physics of the flexible models: the radial grid, the Jeans equations on it, and projection on to the sky.

`ellipsoids` has the geometry and the virial factors of systems that are not round.
`numerics` has the rules for integrating and interpolating, which both closures use. Units are pc, Msun and km/s.
"""

GRAVITY = 4.300917e-3  # pc (km/s)^2 / Msun
# These are the names of the velocity variances. The first three are projected.
VARIANCES = ("sigma2_los", "sigma2_pm_radial", "sigma2_pm_tangential", "sigma2_rr", "sigma2_tt")
