"""Numbers that stand for "not measured"."""

import re

import numpy as np

_NINES = re.compile(r"9+(?:\.9+)?|1e\+(?:09|[1-9]\d)")
_SIGNED_ROLES = ("v", "vx", "vy", "pmra", "pmdec", "x", "y", "ra", "dec", "brightness")
_WIDE_ROLES = ("radius", "brightness", "x", "y", "weight")  # these span decades, so 99 may well be real
_STANDS_OUT = 3  # times larger, or more common, than any other value


def _is_nines(value: float, role: str) -> bool:
    spelt = [text for digits in (7, 12) if _NINES.fullmatch(text := f"{abs(value):.{digits}g}")]
    if not spelt or (value > 0 and role == "membership" and value < 100):
        return False
    return "e" in spelt[0] or spelt[0].count("9") >= (4 if value > 0 and role in _WIDE_ROLES else 2)


def find_placeholders(values: np.ndarray, role: str) -> np.ndarray:
    """Marks each run of nines, such as -999 or 99.99, that the rest of the column shows to be no measurement.

    It is impossible for the role, far larger than the other values, or repeated far more often. A velocity of
    exactly zero that is repeated so often counts too.
    """
    size = np.abs(values)
    with np.errstate(all="ignore"):
        suspect = (size > 9.8) & (10 ** np.ceil(np.log10(size) - 1e-7) - size < 1.001 + 1e-7 * size)
    candidates = [value for value in np.unique(values[suspect]).tolist() if _is_nines(value, role)]
    if role == "v" and np.count_nonzero(values == 0) >= _STANDS_OUT:
        candidates.append(0.0)
    if not candidates:
        return np.zeros(len(values), bool)
    others = values[~np.isin(values, candidates) & ~np.isnan(values)]
    largest = np.abs(others).max(initial=0)
    commonest = np.unique(others, return_counts=True)[1].max(initial=0)
    found = [
        value
        for value in candidates
        if (value < 0 and role not in _SIGNED_ROLES and not (others < 0).any())
        or abs(value) > (1 if abs(value) >= 999 and role not in _WIDE_ROLES else _STANDS_OUT) * largest
        or (len(others) and np.count_nonzero(values == value) >= _STANDS_OUT * commonest)
    ]
    return np.isin(values, found)
