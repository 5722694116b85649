"""One stored fit, and its forms for other libraries."""

import contextlib
import io
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mpijeans.data.profiles import COMPONENTS
from mpijeans.engine import Record
from mpijeans.errors import InputError
from mpijeans.results.format_1_declarations import missing_keys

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
_ERROR_SCALES = {"tracer": "brightness_error_scale", "kinematics": "dispersion_error_scale"}
# A profile in any of these units grows with the mass, so an unresolved dispersion only limits it.
_UNITS_OF_MASS = ("Msun", "GeV", "km")


class Fit(Mapping[str, Any]):
    """One fitted model: a read-only mapping of all that is stored of it."""

    def __init__(self, name: str, record: Record, data: Record) -> None:
        self.name = name
        self.data = data
        self._stored = record

    @cached_property
    def _record(self) -> Record:
        is_format_1 = "declarations" not in self._stored and "goodness" in self._stored
        return self._stored | missing_keys(self._stored, self.data) if is_format_1 else self._stored

    def __getitem__(self, key: str) -> Any:
        return self._record[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._record)

    def __contains__(self, key: object) -> bool:
        return key in self._record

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

    @cached_property
    def declarations(self) -> dict[str, Record]:
        """The symbol, unit, label, meaning and role of each parameter, derived quantity and profile."""
        return self["declarations"]

    @property
    def warnings(self) -> list[str]:
        """Those of the fit, and those of its data."""
        return [*self["warnings"], *self.data["warnings"]]

    @property
    def kinematic_range(self) -> tuple[float, float]:
        """The projected radii, in pc, of the innermost and the outermost velocity that was fitted."""
        radii = self["goodness"]["kinematics"]["radius"]
        if "stars" in self:
            radii = np.r_[radii, self.data["stars"]["radius"][self["stars"]["membership"] >= 0.5]]
        return float(radii.min()), float(radii.max())

    def unit(self, name: str) -> str:
        """Of a parameter, a derived quantity or a profile, in a form that astropy reads."""
        return self.declarations[name]["unit"] if name in self.declarations else ""

    def is_upper_limit(self, name: str) -> bool:
        """Whether the data give only an upper limit on this quantity or profile."""
        limits = self["upper_limits"]
        if self.declarations[name]["role"] != "profile":
            return name in limits
        return "mass_within_half_light" in limits and any(part in self.unit(name) for part in _UNITS_OF_MASS)

    def profiles(self, *, coefficient_bands: bool = False) -> "Table":
        """Five percentiles of each profile against radius, in columns such as `mass_p50`.

        With `coefficient_bands` the mass model is fixed at its best, as in the paper. A profile that is only
        an upper limit has NaN in all but its `p97.5` column.
        """
        bands = self["coefficient_bands" if coefficient_bands else "bands"]
        if bands is None:
            raise InputError(f"Fit {self.name} has no coefficient bands: only the paper's models have them.")
        notes = {
            "bands": "coefficients only, mass model fixed" if coefficient_bands else "full posterior",
            "kinematic_range_pc": list(self.kinematic_range),
            "sigma2_tt": "the sum of the two tangential variances",
        }
        return self._band_table("radius", "pc", bands, notes)

    def factors(self) -> "Table":
        """Five percentiles of log10 J and log10 D against the cone's half-angle, as for `profiles`."""
        if "angle" not in self:
            raise InputError(f"Fit {self.name} has no J-factor. That needs --system dwarf, a halo and a distance.")
        return self._band_table("angle", "deg", self["angle_bands"], {"halo_edge_pc": self["halo_edge"]})

    def residuals(self, part: Literal["tracer", "kinematics"]) -> "Table":
        """The data beside the best model. A residual is data minus model, in standard deviations."""
        if part not in self["goodness"]:
            raise InputError(f"Fit {self.name} has no {part!r} points. It has {' and '.join(self['goodness'])}.")
        test = self["goodness"][part]
        if part == "tracer":
            names, noise = ["brightness"] * len(test["radius"]), self.data["tracer"]["noise"]
        else:
            names, noise = [f"sigma2_{COMPONENTS[component]}" for component in test["component"]], "linear"
        scale, unit = float((self["priors"] | self["best"]).get(_ERROR_SCALES[part], 1)), self.unit(names[0])
        columns = {"profile": names} | {key: test[key] for key in ("radius", "observed", "error", "model")}
        units = {"radius": "pc", "observed": unit, "error": "" if noise == "log" else unit, "model": unit}
        notes = {"noise": noise, "error": _ERROR_MEANINGS[noise], "error_scale": scale}
        return self._table(columns | {"residual": test["residuals"]}, units, notes)

    def membership(self) -> "Table":
        """Each fitted star's probability of belonging to the system, before the fit and after it."""
        if "stars" not in self:
            raise InputError(f"Fit {self.name} has no memberships. Only --system dwarf fits stars one by one.")
        stars = self.data["stars"]
        columns = {
            "row": stars["row"],
            "radius": stars["radius"],
            "velocity": stars["velocity"][0] + stars["systemic"],
            "velocity_error": np.sqrt(stars["noise"][0]),
            "initial_membership": stars["membership"],
            "membership": self["stars"]["membership"],
        }
        notes = {
            "row": "counted from 1 among the file's data rows; the first, for a star with several",
            "velocity": "along the line of sight, less any gradient that was removed",
            "initial_membership": stars["membership_source"],
        }
        table = self._table(columns, {"radius": "pc", "velocity": "km/s", "velocity_error": "km/s"}, notes)
        return table[np.argsort(stars["row"], kind="stable")]

    def to_xarray(self) -> "DataTree":
        """The chains, as the groups `posterior` and `sample_stats` of ArviZ's data model."""
        from xarray import Dataset, DataTree

        axes, levels = ("chain", "draw"), self["posterior"]
        indices = dict(zip(axes, map(np.arange, self["log_posterior"].shape), strict=True))
        notes = self._provenance() | {"warnings": " ".join(self.warnings)}
        draws = {name: (axes, chain, {"units": self.unit(name)}) for name, chain in self["chains"].items()}
        for name in self["upper_limits"]:
            draws[name][2]["upper_limit"] = levels[name]["upper_limit"]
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

        chains, free, priors = self["chains"], self["parameters"], self["priors"]
        ranges = {name: [0, None] for name in free if self.declarations[name]["logarithmic"]}
        for name in set(free) & set(priors):
            # A free distance rescales some parameters, and so blurs their bounds.
            low, high = priors[name]
            ranges[name] = [low if low <= chains[name].min() else None, high if chains[name].max() <= high else None]
        sampled = {*free, *(name for name in chains if self.declarations[name]["role"] == "coefficient")}
        with contextlib.redirect_stdout(io.StringIO()):  # GetDist chatters
            return MCSamples(
                samples=list(np.stack(list(chains.values()), axis=-1)),
                loglikes=list(-self["log_posterior"]),
                names=[name if name in sampled else f"{name}*" for name in chains],
                labels=[self.declarations[name]["symbol"] for name in chains],
                ranges={name: ranges[name] for name in free if name in ranges},
                label=None if self.status == "converged" else self.status,
            )

    def _provenance(self) -> dict[str, str]:
        return {"fit": self.name, "data": self["data"], "status": self.status}

    def _band_table(self, axis: str, unit: str, bands: Record, notes: Record) -> "Table":
        columns, units = {axis: self[axis]}, {axis: unit}
        limits = [name for name in bands if self.is_upper_limit(name)]
        for name, band in bands.items():
            for level, row in zip(PERCENTILES, band, strict=True):
                # Below an upper limit, the percentiles only reflect where the prior ends.
                unknown = name in limits and level != PERCENTILES[-1]
                columns[f"{name}_{level}"] = np.full_like(row, np.nan) if unknown else row
                units[f"{name}_{level}"] = self.unit(name)
        return self._table(columns, units, notes | {"upper_limits": limits})

    def _table(self, columns: Record, units: dict[str, str], notes: Record) -> "Table":
        from astropy.table import Table

        meta = self._provenance() | notes | {"warnings": self.warnings}
        return Table(columns, units={name: unit for name, unit in units.items() if unit}, meta=meta)
