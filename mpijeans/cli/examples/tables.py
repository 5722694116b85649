"""Turns an example's numbers into the text of CSV files."""

from collections.abc import Sequence

import numpy as np

from mpijeans.mocks.system import KnownPrediction
from mpijeans.quantities import declaration_of, derived_quantities

Columns = dict[str, list[str]]
"""The cells of a table, by the heading of their column."""


def cells(values: Sequence[float] | np.ndarray, decimals: int) -> list[str]:
    return [f"{value:.{decimals}f}" for value in values]


def as_csv(*parts: Columns) -> str:
    """One table of the rows of all the `parts`, which have the same headings."""
    rows = [row for part in parts for row in zip(*part.values(), strict=True)]
    return "".join(",".join(row) + "\n" for row in [tuple(parts[0]), *rows])


def truth_columns(truth: KnownPrediction, names: Sequence[str]) -> Columns:
    """The true values of these quantities, under the names and in the units that a fit reports."""
    values = derived_quantities(truth)
    return {
        "quantity": list(names),
        "truth": [f"{values[name][0]:.4g}" for name in names],
        "unit": [declaration_of(name).unit for name in names],
    }
