"""Observed and mock data as checked profiles in pc and km/s."""
