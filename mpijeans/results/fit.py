"""One stored fit, and its forms for other libraries."""

import contextlib
import io
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..data.profiles import COMPONENTS
from ..engine import Record
from . import quantities

if TYPE_CHECKING:
    from astropy.table import Table
    from getdist import MCSamples
    from xarray import DataTree

PERCENTILES = ("p2.5", "p16", "p50", "p84", "p97.5")  # the rows of a band
_ERROR_MEANINGS = {
    "linear": "the standard deviation, times error_scale",
    "log": "the standard deviation of ln(observed), times error_scale",
    "poisson": "the density of one star, so observed / error is the count",
}


class Fit(Mapping[str, Any]):
    """One fitted model: a read-only mapping of all that is stored of it."""

    def __init__(self, name: str, record: Record, data: Record) -> None:
        self.name = name
        self.data = data
        self._record = record

    def __getitem__(self, key: str) -> Any:
        return self._record[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._record)

    def __len__(self) -> int:
        return len(self._record)

    def __repr__(self) -> str:
        return f"<Fit {self.name!r}, {self.status}>"

    @property
    def status(self) -> str:
        """Either "converged", or "UNCONVERGED" and the parts that are: chains, evidence, training."""
        failed = {
            "chains": not self["converged"],
            "evidence": self["ln_z"] is not None and not self["evidence_converged"],
            "training": self["training_converged"] is False,
        }
        parts = [part for part in failed if failed[part]]
        return f"UNCONVERGED {' and '.join(parts)}" if parts else "converged"

    def unit(self, name: str) -> str:
        """Of a parameter, a derived quantity or a profile, in a form that astropy reads."""
        return quantities.unit(name, self.data["tracer"]["quantity"] == "counts")

    def profiles(self, *, coefficient_bands: bool = False) -> "Table":
        """Five percentiles of each profile against radius, in columns such as `mass_p50`.

        With `coefficient_bands` the mass model is fixed at its best, as in the paper.
        """
        bands = self["coefficient_bands" if coefficient_bands else "bands"]
        columns, units = {"radius": self["radius"]}, {"radius": "pc"}
        for name, band in bands.items():
            for level, row in zip(PERCENTILES, band, strict=True):
                columns[f"{name}_{level}"], units[f"{name}_{level}"] = row, self.unit(name)
        measured = self.data["kinematics"]["radius"]
        notes = {
            "bands": "coefficients only, mass model fixed" if coefficient_bands else "full posterior",
            "kinematic_range_pc": [float(measured.min()), float(measured.max())],
            "sigma2_tt": "the sum of the two tangential variances",
        }
        return self._table(columns, units, notes)

    def residuals(self, part: Literal["tracer", "kinematics"]) -> "Table":
        """The data beside the best model. A residual is data minus model, in standard deviations."""
        test, data = self["goodness"][part], self.data[part]
        if part == "tracer":
            observed, noise, scale_name = data["value"], data["noise"], "brightness_error_scale"
            names = ["brightness"] * len(observed)
        else:
            observed, noise, scale_name = data["variance"], "linear", "dispersion_error_scale"
            names = [f"sigma2_{COMPONENTS[component]}" for component in data["component"]]
        scale, unit = float((self["priors"] | self["best"]).get(scale_name, 1)), self.unit(names[0])
        columns = {"profile": names, "radius": data["radius"], "observed": observed}
        columns |= {"error": scale * data["error"], "model": test["model"], "residual": test["residuals"]}
        units = {"radius": "pc", "observed": unit, "error": "" if noise == "log" else unit, "model": unit}
        notes = {"noise": noise, "error": _ERROR_MEANINGS[noise], "error_scale": scale}
        return self._table(columns, units, notes)

    def to_xarray(self) -> "DataTree":
        """The chains, as the groups `posterior` and `sample_stats` of ArviZ's data model."""
        from xarray import Dataset, DataTree

        axes = ("chain", "draw")
        indices = dict(zip(axes, map(np.arange, self["log_posterior"].shape), strict=True))
        notes = self._provenance() | {"warnings": " ".join(self._warnings())}
        draws = {name: (axes, chain, {"units": self.unit(name)}) for name, chain in self["chains"].items()}
        scores = {"lp": (axes, self["log_posterior"]), "total_log_likelihood": (axes, self["log_likelihood"])}
        groups = {"posterior": Dataset(draws, indices, notes), "sample_stats": Dataset(scores, indices)}
        return DataTree.from_dict({"/": Dataset(attrs=notes), **groups})

    def to_arviz(self) -> Any:
        """The chains, in the class that the installed ArviZ works with."""
        import arviz

        tree = self.to_xarray()
        return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree

    def to_getdist(self) -> "MCSamples":
        """The chains, with the bounds of their priors."""
        from getdist import MCSamples

        chains, free = self["chains"], self["parameters"]
        ranges = {name: prior for name, prior in self["priors"].items() if name in free}
        with contextlib.redirect_stdout(io.StringIO()):  # GetDist chatters
            return MCSamples(
                samples=list(np.stack(list(chains.values()), axis=-1)),
                loglikes=list(-self["log_posterior"]),
                names=[name if name in free or name.startswith("a_") else f"{name}*" for name in chains],
                labels=[quantities.symbol(name) for name in chains],
                ranges={"lambda": [0, None]} | ranges if "lambda" in free else ranges,
                label=None if self.status == "converged" else self.status,
            )

    def _provenance(self) -> dict[str, str]:
        return {"fit": self.name, "data": self["data"], "status": self.status}

    def _warnings(self) -> list[str]:
        return [*self["warnings"], *self.data["warnings"]]

    def _table(self, columns: Record, units: dict[str, str], notes: Record) -> "Table":
        from astropy.table import Table

        meta = self._provenance() | notes | {"warnings": self._warnings()}
        return Table(columns, units={name: unit for name, unit in units.items() if unit}, meta=meta)
