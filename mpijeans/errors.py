"""The error for input that a user can mend, and advice that several messages share."""

import difflib
from collections.abc import Iterable

HOW_TO_GET_MULTINEST = (
    "Load your site's MultiNest module, or run `conda install -c conda-forge multinest`, or install gfortran "
    "and LAPACK and then run `pip install cosmosis`, which builds it."
)


class InputError(ValueError):
    """A bad job file, table or argument. The message names the file, the place and the cause."""


class TooFewStarsError(InputError):
    """A table has too few members for a fit."""


def suggestion(given: str, known: Iterable[str]) -> str:
    """A sentence, led by a space, that offers the `known` name nearest to `given`, or else lists them all."""
    known = list(known)
    if close := difflib.get_close_matches(given, known, 1):
        return f" Did you mean {close[0]}?"
    return f" The choices are: {', '.join(known)}." if known else ""
