"""From a file's cells to columns of numbers, each with a role (such as "radius" or "error") and a unit.

`role_table.RoleTable` is what the rest of the code holds. It uses `matching` to find the column of each role, and
`cells` to read numbers and select rows. `readme` names the columns of a file with no header, and `continuations` finds
the rows that continue the one above. `ledger` keeps the account of rows and words the messages.
`unit_columns.read_with_unit` then gives a column that converts to pc or km/s.
"""
