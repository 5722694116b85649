"""Numbers that the tables and the compiled code share."""

GRAVITY = 4.300917e-3  # pc (km/s)^2 / Msun

# The radial grid is even in asinh(r / (GRID_SOFTENING rc)).
GRID_SOFTENING = 0.3
GRID_NODES = 352

# The quantities that are affine in the spline's coefficients. The first three are projected.
VARIANCES = ("sigma2_los", "sigma2_pm_radial", "sigma2_pm_tangential", "sigma2_rr", "sigma2_tt")
RADIAL, TANGENTIAL = 3, 4
