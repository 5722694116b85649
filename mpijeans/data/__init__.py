"""Reads the tables of one system, checks them, and reduces them to profiles in pc and km/s.

`loading.load_data` is the way in. It takes a `sources.DataSource`, which is the `[data.NAME]` table of a job file, and
gives the `profiles.Observations` that a fit reads. Each file passes through four packages in turn:

- `layouts` turns the file's bytes into cells.
- `columns` gives each column a role and a unit, and turns its cells into numbers.
- `tables` reads each kind of table: brightness, dispersions or a catalogue of stars.
- `reduction` turns a catalogue of stars into members, binned dispersions and counts.

They share three modules that know how astronomers spell things: `headings`, `units` and `vocabulary`.
"""
