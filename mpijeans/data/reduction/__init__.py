"""From the columns of a star catalogue to members, their velocities, bins and counts.

`members.StarReducer` runs the steps for a catalogue of velocities. `star_list` combines repeat observations,
`foreground` finds the members if the table does not name them, `moments` takes out their common motion and measures
their dispersion, and `binning` gives the variances in radial bins. `counts` turns positions into a tracer profile.

Throughout, `noise` is the variance of a measurement in (km/s)^2, and `weight` is a probability of membership.
"""
