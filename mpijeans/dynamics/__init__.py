"""The physics of the flexible models: the radial grid, the Jeans equations on it, and projection on to the sky.

The rules for integrating and interpolating, which both closures use, are here too. Units are pc, Msun and km/s.
"""
