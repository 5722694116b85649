"""The figures of a report, drawn with matplotlib.

`style` sets the look that they all share, and saves them. `fit` lays out the figures of a fit, from the profiles
that `panels` draws and the histograms of `marginals`, which also has the corner plot. `inspection` shows the data
before any fit, `mocks` shows trainings and calibrations, and `overview` shows a whole catalogue.
"""
