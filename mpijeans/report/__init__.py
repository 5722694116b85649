"""Stored results as tables and figures. Nothing here samples or evaluates a model."""
