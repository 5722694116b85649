"""Tracers, halos, splines and projection: arrays in, arrays out, in pc, Msun and km/s."""
