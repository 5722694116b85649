"""One reader for each kind of table. Each takes a `RoleTable` and checks the values as it reads them.

`brightness` and `dispersions` read binned tables into profiles. `stars` reads a catalogue with a row for each star,
with the help of `places` for the positions and `membership` for the weights.
"""
