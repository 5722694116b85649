"""Stored results, as scripts and notebooks see them. docs/results.md lists every key."""

import contextlib
import io
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .data.profiles import COMPONENTS
from .engine import FolderError, Record, StoreError, read_record

if TYPE_CHECKING:
    from astropy.table import Table
    from getdist import MCSamples
    from xarray import DataTree

FORMAT = 1
RESULTS_FILE = "results.h5"
PERCENTILES = ("p2.5", "p16", "p50", "p84", "p97.5")  # the rows of a band

_VARIANCE = "km^2/s^2"
# The LaTeX symbol and the unit of each quantity. "light" stands for Lsun, or for 1 if the tracer is counts.
_QUANTITIES = {
    "w0": ("W_0", ""),
    "rho0": (r"\rho_0", "Msun/pc^3"),
    "tracer_density": (r"\nu_0", "light/pc^3"),
    "rc": ("r_c", "pc"),
    "mass_to_light": (r"\Upsilon", "Msun/Lsun"),
    "mass_per_count": (r"m_\star", "Msun"),
    "rho_s": (r"\rho_s", "Msun/pc^3"),
    "rs": ("r_s", "pc"),
    "inner_slope": (r"\gamma", ""),
    "lambda": (r"\lambda", ""),
    "background": (r"\Sigma_\mathrm{bg}", "light/pc^2"),
    "brightness_error_scale": (r"f_\Sigma", ""),
    "dispersion_error_scale": (r"f_\sigma", ""),
    "stellar_mass": (r"M_\star", "Msun"),
    "mass_within_half_light": ("M(<r_{1/2})", "Msun"),
    "mass_at_radius": (r"M(<r_\mathrm{at})", "Msun"),
    "half_light_radius": ("r_{1/2}", "pc"),
    "projected_half_light_radius": ("R_{1/2}", "pc"),
    "tidal_radius": ("r_t", "pc"),
    "brightness": (r"\Sigma", "light/pc^2"),
    "sigma2_los": (r"\sigma^2_\mathrm{los}", _VARIANCE),
    "sigma2_pm_radial": (r"\sigma^2_\mathrm{pm,R}", _VARIANCE),
    "sigma2_pm_tangential": (r"\sigma^2_\mathrm{pm,T}", _VARIANCE),
    "sigma2_rr": (r"\sigma^2_{rr}", _VARIANCE),
    "sigma2_tt": (r"\sigma^2_{tt} = \sigma^2_{\theta\theta} + \sigma^2_{\phi\phi}", _VARIANCE),
    "beta": (r"\beta", ""),
    "mass": ("M(<r)", "Msun"),
    "density": (r"\rho", "Msun/pc^3"),
}
_ERROR_MEANINGS = {
    "linear": "the standard deviation, times error_scale",
    "log": "the standard deviation of ln(observed), times error_scale",
    "poisson": "the density of one star, so observed / error is the count",
}


def symbol(name: str) -> str:
    """In LaTeX, without dollar signs."""
    if name.startswith("a_"):
        return f"a_{{{name[2:]}}}"
    return _QUANTITIES[name][0] if name in _QUANTITIES else r"\mathrm{" + name.replace("_", r"\ ") + "}"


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
        return f"<Fit {self.name!r}{'' if self['converged'] else ', UNCONVERGED'}>"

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
        unit = _VARIANCE if name.startswith("a_") else _QUANTITIES.get(name, ("", ""))[1]
        return unit.replace("light", "1" if self.data["tracer"]["quantity"] == "counts" else "Lsun")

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
                labels=[symbol(name) for name in chains],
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


class Results:
    """All that a run has finished. `unfinished` names what it has not."""

    def __init__(self, record: Record) -> None:
        self.data: dict[str, Record] = record["data"]
        self.trainings: dict[str, Record] = record["trainings"]
        self.fits = {name: Fit(name, fit, self.data[fit["data"]]) for name, fit in record["fits"].items()}
        self.calibrations: dict[str, dict[str, Record]] = record["calibrations"]
        self.unfinished: list[str] = record["unfinished"]
        self.warnings: list[str] = record["warnings"]
        self.job: Record = record["job"]
        self.job_text: str = record["job_text"]
        self.versions: dict[str, str] = record["versions"]

    def __repr__(self) -> str:
        parts = [f"trainings={list(self.trainings)}", f"fits={list(self.fits.values())}"]
        return f"<Results {', '.join(parts + [f'unfinished={self.unfinished}'] * bool(self.unfinished))}>"


def load(folder: str | os.PathLike[str]) -> Results:
    """The results in a run's folder, or in one results file. Safe while the run goes on."""
    path = Path(folder) if Path(folder).is_file() else Path(folder, RESULTS_FILE)
    if not path.exists():
        raise FolderError(f"{folder} holds no results.")
    record = read_record(path)
    if record["format"] > FORMAT:
        raise StoreError(f"{path} has format {record['format']}, from a later mpijeans. Upgrade mpijeans to read it.")
    return Results(record)
