"""The kinds of data. Each holds one table, and gives its log likelihood, its residuals and a mock of itself.

`observation` says what they all provide. The kinds are `light_profile`, `binned_dispersions` and `single_stars`, and
the last is helped by `velocity_density`. `scales` reads rough sizes off the data for the priors.
"""
