"""Divides the posterior variance of a quantity among its causes.

A cause is a group of parameters. If they were known, the variance would fall by the part that a regression on them
explains. Causes overlap, so that part depends on which others are known already. Each is given its mean over all the
orders in which they could be learnt, which is its Shapley value (Owen 2014).
"""

import functools
import itertools
from collections.abc import Mapping

import numpy as np


def variance_shares(quantity: np.ndarray, causes: Mapping[str, np.ndarray]) -> dict[str, float]:
    """The share of a quantity's variance that is due to each cause. What they leave of 1 is due to none of them.

    `quantity` holds its draws, and each of the `causes` has the shape (draws, parameters). A cause may have no
    parameters, and its share is then zero.
    """
    terms = {name: _quadratic_terms(draws) for name, draws in causes.items() if draws.shape[1]}
    shares = dict.fromkeys(causes, 0.0)
    if not terms:
        return shares
    owner = np.concatenate([[name] * each.shape[1] for name, each in terms.items()])
    design, count = _standardised(np.hstack(list(terms.values()))), len(quantity)
    among, with_quantity = design.T @ design / count, design.T @ _standardised(quantity) / count

    @functools.cache
    def explained(known: frozenset[str]) -> float:
        used = np.isin(owner, list(known))
        slopes, _, rank, _ = np.linalg.lstsq(among[used][:, used], with_quantity[used], rcond=1e-10)
        # Every term explains a little by chance, which this factor takes back.
        return float(1 - (1 - slopes @ with_quantity[used]) * (count - 1) / max(count - 1 - rank, 1))

    orders = list(itertools.permutations(terms))
    for order in orders:
        for place, name in enumerate(order):
            gain = explained(frozenset(order[: place + 1])) - explained(frozenset(order[:place]))
            shares[name] += gain / len(orders)
    shares = {name: max(share, 0.0) for name, share in shares.items()}
    return {name: share / max(sum(shares.values()), 1.0) for name, share in shares.items()}


def _quadratic_terms(draws: np.ndarray) -> np.ndarray:
    """The parameters, and their products in pairs."""
    draws = _standardised(draws)
    first, second = np.triu_indices(draws.shape[1])
    return np.hstack([draws, draws[:, first] * draws[:, second]])


def _standardised(columns: np.ndarray) -> np.ndarray:
    return (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-300)
