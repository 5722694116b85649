"""From a file's cells to columns of numbers, each with a role (such as "radius" or "error") and a unit.

`role_table.RoleTable` is what the rest of the code holds. It uses `matching` to find the column of each role,
`continuations` to fill in rows that continue the row above, and `cells` to read numbers and select rows. `with_units`
then converts a column to pc or km/s.
"""
