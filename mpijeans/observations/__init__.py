"""The kinds of data. Each holds one table, and gives its log likelihood, its residuals and a mock of itself.

`observation` says what they all provide. The kinds are `light_profile`, `binned_dispersions` with its `noise_floor`,
and `single_stars` with `velocity_density` and the files that begin with `star_`. `heating` adds to the last two, and
`scales` reads rough sizes off the data for the priors. `mixed_stars` and `metallicity_checks` are for single stars that
belong to several populations.
"""
