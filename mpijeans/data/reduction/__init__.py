"""From the velocities of a table's stars to its members, at rest in their own frame and in radial bins.

`sample.reduce_stars` runs the steps. `members` takes each table to its members: `verdicts` reads what its memberships
and parallaxes say, and `foreground` fits the `mixture` to the rest. `motion` takes out the motion that the members
share, and `moments` measures their dispersion and the variances in the bins.

Throughout, `noise` is the variance of a measurement in (km/s)^2, and `weight` is a probability of membership.
"""
