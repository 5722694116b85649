"""From the velocities of a catalogue's stars to its members, at rest in their own frame and in radial bins.

`members.StarReducer` runs the steps. `foreground` finds the members if the table does not name them, and `moments`
measures their mean motion, their dispersion and the variances in the bins.

Throughout, `noise` is the variance of a measurement in (km/s)^2, and `weight` is a probability of membership.
"""
