"""One reader for each kind of table. Each takes a `RoleTable` and checks the values as it reads them.

`binned` reads tables of brightness and of dispersions. `positions` reads where the stars of a table lie, and `counts`
counts them. `motions` reads their velocities and parallaxes, and `stars` combines repeat observations. `membership`
reads their weights and flags.
"""
