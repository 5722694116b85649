"""Reads the tables of one system, checks them, and reduces them to profiles in pc and km/s.

`loading.load_data` is the way in. It takes a `sources.DataSource`, which is the `[data.NAME]` table of a job file, and
gives the `profiles.Observations` that a fit reads. Each file passes through four packages in turn:

- `layouts` turns the file's bytes into cells.
- `columns` gives each column a role and a unit, and turns its cells into numbers.
- `tables` reads each kind of table: binned profiles, the positions of stars, or their velocities.
- `reduction` turns the stars' velocities into members and binned dispersions.

`outline` finds how flattened the system looks, by the fit in `ellipse`, and checks a stated size against the stars.
`disturbance` warns of tides and of streaming, which no model describes.

They share `vocabulary` and `units`, which know how astronomers spell things. Each has its lists in a TOML file.
"""
