"""Reads what a user asks for, however it is given, into one checked job. Nothing here runs a task.

Every request first becomes the text of a job file, so that it can be saved and run again:

    flags      moves flags such as --select into the tables that they are meant for
    options    writes the job file that the flags, or the arguments of `mpijeans.fit`, stand for
    catalogue  does that for many systems. `system_list` reads their table, `database` knows the columns of the
               Local Volume Database, and `shared_tables` finds each system's rows in the tables of data

That text is then parsed and checked:

    file       holds the text, and names the line of a fault
    schema     lists the keys of a job file, with their types and limits, and parses the text into a `Job`
    datasets   reads the data and draws the mocks
    recipes    builds the models and the sweeps. It shares `key_checks` with `datasets`
    checks     checks that the tables agree with each other, and gives a `CheckedJob`

A `Model` has no text. `hand_built` writes a record of it, and gives its `CheckedJob`.

`mpijeans --help` and `mpijeans inspect` import `flags` and `file`, so those and this one must import nothing heavy.
"""
