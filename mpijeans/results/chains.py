"""A fit's chains in the classes of xarray and of GetDist. Both are slow to import, so each waits until it is needed."""

import contextlib
import io
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from getdist import MCSamples
    from xarray import DataTree


def xarray_tree(fit: Mapping[str, Any], notes: dict[str, str]) -> "DataTree":
    """The groups `posterior` and `sample_stats` of ArviZ's data model, with `notes` as their attributes."""
    from xarray import Dataset, DataTree

    axes = ("chain", "draw")
    indices = dict(zip(axes, map(np.arange, fit["log_posterior"].shape), strict=True))
    chains, declared = fit["chains"], fit["declarations"]
    attributes = {name: {"units": declared[name]["unit"]} for name in chains}
    for name in fit["upper_limits"]:
        attributes[name]["upper_limit"] = fit["posterior"][name]["upper_limit"]
    draws = {name: (axes, chain, attributes[name]) for name, chain in chains.items()}
    scores = {"lp": (axes, fit["log_posterior"]), "total_log_likelihood": (axes, fit["log_likelihood"])}
    groups = {"posterior": Dataset(draws, indices, notes), "sample_stats": Dataset(scores, indices)}
    return DataTree.from_dict({"/": Dataset(attrs=notes), **groups})


def getdist_samples(fit: Mapping[str, Any], label: str | None) -> "MCSamples":
    """The chains with the bounds of their priors. GetDist shows the `label` in its legends."""
    from getdist import MCSamples

    chains, declared = fit["chains"], fit["declarations"]
    free = fit["parameters"]
    priors = fit["priors"]
    ranges = {name: [0, None] for name in free if declared[name]["logarithmic"]}
    for name in set(free) & set(priors):
        # A free distance rescales some parameters. A bound that the draws then cross is left out.
        low, high = priors[name]
        ranges[name] = [low if low <= chains[name].min() else None, high if chains[name].max() <= high else None]
    sampled = {*free, *(name for name in chains if declared[name]["role"] == "coefficient")}
    # GetDist prints notes as it works. It takes a name that ends in "*" for a derived quantity.
    with contextlib.redirect_stdout(io.StringIO()):
        return MCSamples(
            samples=list(np.stack(list(chains.values()), axis=-1)),
            loglikes=list(-fit["log_posterior"]),
            names=[name if name in sampled else f"{name}*" for name in chains],
            labels=[declared[name]["symbol"] for name in chains],
            ranges={name: ranges[name] for name in free if name in ranges},
            label=label,
        )
