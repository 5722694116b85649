"""The closure of the paper: a spline of the radial variance, with tables and a Gaussian integral to make it fast."""
