"""The web pages of a report. Each is one HTML file that needs no network.

All HTML is in the Jinja templates of templates/. `run.html`, `system.html` and `catalogue.html` are the three pages,
which extend `base.html`. They are built from the macros of `fits.html`, which show fits and their data, and those of
`parts.html`, which show a table, a number or a figure. `rendering` fills the templates, and `assumptions` writes
the paragraph on what a fit has measured and what it has assumed.
"""
