"""The error that a user can mend."""


class InputError(ValueError):
    """A bad job file, table or argument. The message names the file, the place and the cause."""
