"""Spherical Jeans modelling with a B-spline for the radial velocity variance."""

__version__ = "1.0.0"
