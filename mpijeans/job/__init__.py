"""Reads what a user asks for, however it is given, into one checked job. Nothing here runs a task.

Every request first becomes the text of a job file, so that it can be saved and run again:

    flags             moves flags such as --select into the tables that they are meant for
    python_arguments  turns the arguments of `mpijeans.fit`, which may be astropy objects, into such flags
    catalogue         reads a table that gives flags for each of many systems
    from_options      writes the job file that the flags stand for

That text is then parsed and checked:

    schema            the keys of a job file, with their types and limits
    file              parses the text into a `Job`, and names the line of a fault
    datasets          loads the data, and draws the mocks
    recipes           builds the models and the sweeps, with every default filled in
    checks            checks that the tables agree with each other, and gives a `CheckedJob`
    systems           does that for each system of a catalogue, so that a fault in one spares the others

`mpijeans --help` imports `flags`, so neither that file nor this one may import anything heavy.
"""
