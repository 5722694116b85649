"""One stored fit, and its conversions to astropy tables, xarray, ArviZ and GetDist.

The functions after `Fit` supply the keys that a fit of format 1 lacks, so that other code treats both formats alike.
"""

import contextlib
import io
import tomllib
from collections import ChainMap
from collections.abc import Iterator, Mapping
from functools import cached_property
from importlib.resources import files
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mpijeans.data.profiles import COMPONENTS
from mpijeans.engine import Record
from mpijeans.errors import InputError

if TYPE_CHECKING:
    from astropy.table import Table
    from astropy.units import Quantity
    from getdist import MCSamples
    from numpy.typing import ArrayLike
    from xarray import DataTree

    from mpijeans.model import Model
    from mpijeans.results.prediction import Predictor

# A band is an array of shape (5, radii), whose rows are these percentiles of a profile.
PERCENTILES = ("p2.5", "p16", "p50", "p84", "p97.5")
_ERROR_MEANINGS = {
    "linear": "the standard deviation, times error_scale",
    "log": "the standard deviation of ln(observed), times error_scale",
    "poisson": "the density of one star, so observed / error is the count",
}
_ERROR_SCALES = {"tracer": "brightness_error_scale", "kinematics": "dispersion_error_scale"}
# A profile in any of these units grows with the mass, so an unresolved dispersion only limits it.
_UNITS_OF_MASS = ("Msun", "GeV", "km")
_SHAPE_NOTE = "allowed for, but not in the fitted parameters or the projected profiles, which are a sphere's"
_SPHERE_NOTE = "taken as a sphere"
# Only some dwarfs have these, and no fit of an earlier release does.
_OPTIONAL_KEYS: Record = {"populations": None, "core_odds": None}
_DARK_PROFILES = ("dark_density", "log10_j", "log10_d")
_FORMAT_1_QUANTITIES = tomllib.loads(files("mpijeans.results").joinpath("format_1.toml").read_text())
# In format 1, these parameters have uniform priors, and all others have log-uniform ones.
_LINEAR_IN_FORMAT_1 = ("w0", "inner_slope")


class Fit(Mapping[str, Any]):
    """One fitted model, as a read-only mapping of all that is stored of it. docs/results.md lists the keys.

    `name` is the fit's name, and `data` is the record of the data set that it was fitted to. `job` is the record of
    its job, which some fits of earlier releases need in order to predict.
    """

    def __init__(self, name: str, record: Record, data: Record, job: Record | None = None) -> None:
        self.name = name
        self.data = data
        self._stored = record
        self._job = job

    def __getstate__(self) -> dict[str, Any]:
        # Compiled code is known by its address, which means nothing in another process.
        return {key: value for key, value in vars(self).items() if key != "_predictor"}

    @cached_property
    def _predictor(self) -> "Predictor":
        from mpijeans.results.prediction import Predictor  # It loads the models, which is slow.

        return Predictor(self.name, self._record, self.data, self._job)

    @cached_property
    def _record(self) -> Mapping[str, Any]:
        is_format_1 = "declarations" not in self._stored and "goodness" in self._stored
        record = self._stored | _keys_missing_in_format_1(self._stored, self.data) if is_format_1 else self._stored
        # Joining the two would read every stored value, and keep it in memory.
        return ChainMap(record, _OPTIONAL_KEYS)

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
        """Either "converged", or "UNCONVERGED" followed by what has not converged: chains, evidence or training."""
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
        """The warnings about this fit, followed by those about its data."""
        return [*self["warnings"], *self.data["warnings"]]

    @property
    def allows_for_shape(self) -> bool:
        """Whether the derived quantities and the profiles allow for the system's shape, and are not a sphere's."""
        return self.get("shape") is not None

    @property
    def kinematic_range(self) -> tuple[float, float]:
        """The projected radii, in pc, of the innermost and the outermost velocity that was fitted."""
        radii = self["goodness"]["kinematics"]["radius"]
        if "stars" in self:
            is_member = self["stars"]["membership"] >= 0.5
            radii = np.concatenate([radii, self.data["stars"]["radius"][is_member]])
        return float(radii.min()), float(radii.max())

    def unit(self, name: str) -> str:
        """The unit of a parameter, derived quantity or profile, as text that astropy reads. It is empty if none."""
        return self.declarations[name]["unit"] if name in self.declarations else ""

    def is_upper_limit(self, name: str) -> bool:
        """Whether the data give only an upper limit on this quantity or profile."""
        limits = self["upper_limits"]
        if self.declarations[name]["role"] != "profile":
            return name in limits
        if name in _DARK_PROFILES and "halo_mass" in limits:
            return True
        return "mass_within_half_light" in limits and any(part in self.unit(name) for part in _UNITS_OF_MASS)

    def profiles(
        self, *, coefficient_bands: bool = False, if_spherical: bool = False, population: int | None = None
    ) -> "Table":
        """Tabulate five percentiles of each profile against radius, in columns such as `mass_p50`.

        With `coefficient_bands` the mass model is fixed at its best, as in the paper. A profile that is only
        an upper limit has NaN in all but its `p97.5` column. With `if_spherical`, a fit that allows for the shape
        gives the mass and the densities of a sphere instead. With the number of a `population`, counted from 1,
        the profiles are its light, moments and anisotropy, which are always those of the sphere that was fitted.
        """
        bands = self["coefficient_bands" if coefficient_bands else "bands"]
        if bands is None:
            raise InputError(f"Fit {self.name} has no coefficient bands: only the paper's models have them.")
        notes: Record = {
            "bands": "coefficients only, mass model fixed" if coefficient_bands else "full posterior",
            "kinematic_range_pc": list(self.kinematic_range),
            "sigma2_tt": "the sum of the two tangential variances",
        }
        if population is not None:
            bands = self._of_population("bands", population)
            notes |= {"population": population, "shape": _SPHERE_NOTE}
        elif if_spherical and self.allows_for_shape:
            bands = self["spherical_bands"]
            notes["shape"] = _SPHERE_NOTE
        return self._band_table("radius", "pc", bands, notes)

    def predict(
        self,
        radius: "Quantity",
        *,
        draws: "int | ArrayLike | None" = None,
        if_spherical: bool = False,
        population: int | None = None,
    ) -> "dict[str, Quantity]":
        """Work out every profile at new radii, as a quantity with shape (draws, radii).

        Parameters
        ----------
        radius
            Lengths, of any shape. They are flattened, and may lie far inside or outside the data.
        draws
            Indices into the flattened chains, or a number of evenly spaced draws. The default is all of them.
        if_spherical
            Take the system as a sphere, even if the fit allows for its shape.
        population
            The population whose light and motions to give, counted from 1. The masses are still the whole system's.
        """
        return self._predictor.predict(radius, draws, if_spherical, population)

    def model(self) -> "Model":
        """Return the `Model` that was fitted, with its data and its priors. It is a sphere, whatever the shape."""
        return self._predictor.model()

    def draw(self, index: int) -> "dict[str, Quantity]":
        """Return the free parameters at this index of the flattened chains, as the methods of `Model` take them."""
        return self._predictor.draw(index)

    def factors(self, *, if_spherical: bool = False) -> "Table":
        """Tabulate five percentiles of log10 J and log10 D against the cone's half-angle, in degrees.

        With `if_spherical` they are those of a sphere, even if the fit allows for the shape.
        """
        if "angle" not in self:
            raise InputError(f"Fit {self.name} has no J-factor. That needs --system dwarf, a halo and a distance.")
        bands, notes = self["angle_bands"], {"halo_edge_pc": self["halo_edge"]}
        if if_spherical and self.allows_for_shape:
            bands = self["spherical_angle_bands"]
            notes["shape"] = _SPHERE_NOTE
        return self._band_table("angle", "deg", bands, notes)

    def residuals(
        self, part: Literal["tracer", "kinematics", "metallicity"], *, population: int | None = None
    ) -> "Table":
        """Tabulate the light ("tracer") or the velocity variances ("kinematics") beside the best model.

        A residual is the data minus the model, in standard deviations. The errors include the fitted error scale.
        A fit of several populations also has the members' mean "metallicity", and the "kinematics" of each
        `population`, counted from 1.
        """
        tests, owner = dict(self["goodness"]), f"Fit {self.name}"
        if population is not None:
            tests = {"kinematics": self._of_population("kinematics", population)}
            owner = f"Population {population} of fit {self.name}"
        elif self["populations"]:
            tests["metallicity"] = self["populations"]["gradient"]
        if part not in tests:
            raise InputError(f"{owner} has no {part!r} points. It has {' and '.join(tests)}.")
        test = tests[part]
        if part == "tracer":
            names = ["brightness"] * len(test["radius"])
            noise = self.data["tracer"]["noise"]
        elif part == "metallicity":
            names, noise = [part] * len(test["radius"]), "linear"
        else:
            names = [f"sigma2_{COMPONENTS[component]}" for component in test["component"]]
            noise = "linear"
        unit = self.unit(names[0])
        columns = {"profile": names} | {key: test[key] for key in ("radius", "observed", "error", "model")}
        units = {"radius": "pc", "observed": unit, "error": "" if noise == "log" else unit, "model": unit}
        notes = {"noise": noise, "error": _ERROR_MEANINGS[noise], "error_scale": _error_scale(self, part)}
        if population is not None:
            notes["population"] = population
        return self._table(columns | {"residual": test["residuals"]}, units, notes)

    def membership(self) -> "Table":
        """Tabulate each fitted star's probability of belonging to the system, before the fit and after it.

        With several populations, its probabilities of belonging to each add up to the latter.
        """
        if "stars" not in self:
            raise InputError(f"Fit {self.name} has no memberships. They need --system, and a table of stars.")
        stars = self.data["stars"]
        line_of_sight = COMPONENTS.index("los")
        # Older results hold one table of stars, and do not say so.
        source = stars.get("instrument", np.zeros(len(stars["row"]), int))
        zero_points = np.array([each["zero_point"] for each in stars.get("instruments", [{"zero_point": 0.0}])])
        columns = {
            "row": stars["row"],
            "radius": stars["radius"],
            "velocity": stars["velocity"][line_of_sight] + stars["systemic"] + zero_points[source],
            "velocity_error": np.sqrt(stars["noise"][line_of_sight]),
            "initial_membership": stars["membership"],
            "membership": self["stars"]["membership"],
        }
        notes = {
            "row": "counted from 1 among the file's data rows; the first, for a star with several",
            "velocity": "along the line of sight, less any gradient that was removed",
            "initial_membership": stars["membership_source"],
        }
        if found := self["populations"]:
            columns["metallicity"] = found["metallicity"]
            columns |= {f"population_{number}": chances for number, chances in enumerate(found["chances"], 1)}
            notes["metallicity"] = "on the scale of the first table that has any; NaN if the star has none"
        if len(zero_points) > 1:
            columns["table"] = source + 1
            notes["table"] = "which of the tables of stars, counted from 1 in the order given"
        table = self._table(columns, {"radius": "pc", "velocity": "km/s", "velocity_error": "km/s"}, notes)
        return table[np.lexsort((stars["row"], source))]

    def to_xarray(self) -> "DataTree":
        """Return the chains as the groups `posterior` and `sample_stats` of ArviZ's data model."""
        from xarray import Dataset, DataTree

        axes = ("chain", "draw")
        indices = dict(zip(axes, map(np.arange, self["log_posterior"].shape), strict=True))
        notes = self._provenance() | {"warnings": " ".join(self.warnings)}
        chains = self["chains"]
        attributes = {name: {"units": self.unit(name)} for name in chains}
        for name in self["upper_limits"]:
            attributes[name]["upper_limit"] = self["posterior"][name]["upper_limit"]
        draws = {name: (axes, chain, attributes[name]) for name, chain in chains.items()}
        scores = {"lp": (axes, self["log_posterior"]), "total_log_likelihood": (axes, self["log_likelihood"])}
        groups = {"posterior": Dataset(draws, indices, notes), "sample_stats": Dataset(scores, indices)}
        return DataTree.from_dict({"/": Dataset(attrs=notes), **groups})

    def to_arviz(self) -> Any:
        """Return the chains in the class that the installed ArviZ works with."""
        import arviz

        tree = self.to_xarray()
        return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree

    def to_getdist(self) -> "MCSamples":
        """Return the chains as GetDist's samples, with the bounds of their priors."""
        from getdist import MCSamples

        chains = self["chains"]
        free = self["parameters"]
        priors = self["priors"]
        ranges = {name: [0, None] for name in free if self.declarations[name]["logarithmic"]}
        for name in set(free) & set(priors):
            # A free distance rescales some parameters. A bound that the draws then cross is left out.
            low, high = priors[name]
            ranges[name] = [low if low <= chains[name].min() else None, high if chains[name].max() <= high else None]
        sampled = {*free, *(name for name in chains if self.declarations[name]["role"] == "coefficient")}
        # GetDist prints notes as it works. It takes a name that ends in "*" for a derived quantity.
        with contextlib.redirect_stdout(io.StringIO()):
            return MCSamples(
                samples=list(np.stack(list(chains.values()), axis=-1)),
                loglikes=list(-self["log_posterior"]),
                names=[name if name in sampled else f"{name}*" for name in chains],
                labels=[self.declarations[name]["symbol"] for name in chains],
                ranges={name: ranges[name] for name in free if name in ranges},
                label=None if self.status == "converged" else self.status,
            )

    def _provenance(self) -> dict[str, str]:
        shape = _SHAPE_NOTE if self.allows_for_shape else _SPHERE_NOTE
        notes = {"fit": self.name, "data": self["data"], "status": self.status, "shape": shape}
        if found := self["populations"]:
            verdict = "call" if found["called_for"] else "do NOT call"
            notes["populations"] = f"{found['count']}, from the metal-rich one; the data {verdict} for a second"
        return notes

    def _of_population(self, key: str, number: int) -> Record:
        found = self["populations"]
        if not found:
            raise InputError(f"Fit {self.name} has one population. Fit a dwarf with --populations for several.")
        if number not in range(1, found["count"] + 1):
            raise InputError(f"Fit {self.name} has no population {number!r}. It has 1 to {found['count']}.")
        return found[key][int(number) - 1]

    def _band_table(self, axis: str, unit: str, bands: Record, notes: Record) -> "Table":
        columns = {axis: self[axis]}
        units = {axis: unit}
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


def _error_scale(fit: Mapping[str, Any], part: str) -> float:
    """The factor on the errors of one part of the data. A free one is in "best", and a fixed one in "priors"."""
    return float((fit["priors"] | fit["best"]).get(_ERROR_SCALES.get(part), 1))


def symbol(name: str) -> str:
    """The LaTeX symbol, without dollar signs, of a quantity whose declaration is not at hand."""
    if name in _FORMAT_1_QUANTITIES:
        latex, *_ = _FORMAT_1_QUANTITIES[name]
        return latex
    return r"\mathrm{" + name.replace("_", r"\ ") + "}"


def _keys_missing_in_format_1(fit: Mapping[str, Any], data: Record) -> Record:
    """Work out the keys that `fit` lacks, and a complete `goodness`, from the fit and the record of its data set."""
    names = dict.fromkeys([*fit["priors"], *fit["posterior"], *fit["bands"]])
    light = "1" if data["tracer"]["quantity"] == "counts" else "Lsun"
    return {
        "system": "paper",
        "declarations": {name: _declaration(name, light) | _prior(name, fit) for name in names},
        "goodness": {part: _points(part, fit, data) | test for part, test in fit["goodness"].items()},
        "upper_limits": [],
        "implied_distance": None,
    }


def _declaration(name: str, light: str) -> Record:
    # Any name that is not in the table is a spline coefficient, such as "a_3".
    coefficient = (f"a_{{{name.removeprefix('a_')}}}", "km^2/s^2", "Spline coefficient", "coefficient")
    latex, unit, label, role = _FORMAT_1_QUANTITIES.get(name, coefficient)
    return {"symbol": latex, "unit": unit.replace("light", light), "label": label, "meaning": "", "role": role}


def _prior(name: str, fit: Mapping[str, Any]) -> Record:
    """The members of a declaration that describe its prior. A derived quantity has none."""
    prior = fit["priors"].get(name)
    logarithmic = name not in _LINEAR_IN_FORMAT_1
    if name == "lambda" and fit["hyperprior"]:
        text = "inverse gamma, alpha = {alpha:.4g}, beta = {beta:.4g}".format(**fit["hyperprior"])
    elif prior is None:
        return {}
    elif name in fit["parameters"]:
        low, high = prior
        shape = "log-uniform" if logarithmic else "uniform"
        text = f"{shape}, {low:g} to {high:g}"
    else:
        text = f"fixed at {prior:g}"
    return {"prior": text, "logarithmic": logarithmic}


def _points(part: str, fit: Mapping[str, Any], data: Record) -> Record:
    """The data points that a test in `goodness` compared. `part` is "tracer" or "kinematics"."""
    table = data[part]
    tracer = part == "tracer"
    return {
        "radius": table["radius"],
        "observed": table["value" if tracer else "variance"],
        "error": _error_scale(fit, part) * table["error"],
        "component": np.zeros(len(table["radius"]), int) if tracer else table["component"],
    }
