"""One stored fit, and its tables. Its conversions to other libraries are worked out in the files beside this one."""

import warnings
from collections import ChainMap
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mpijeans.data.profiles import COMPONENTS
from mpijeans.engine import Record
from mpijeans.errors import InputError
from mpijeans.results.chains import getdist_samples, xarray_tree
from mpijeans.results.format_1 import error_scale, keys_missing_in_format_1

if TYPE_CHECKING:
    from astropy.io.fits import PrimaryHDU
    from astropy.table import Table
    from astropy.units import Quantity
    from getdist import MCSamples
    from numpy.typing import ArrayLike
    from xarray import DataTree

    from mpijeans.model import Model
    from mpijeans.results.exporting import ExportingPredictor
    from mpijeans.results.potentials import MassTable

# A band is an array of shape (5, radii), whose rows are these percentiles of a profile.
PERCENTILES = ("p2.5", "p16", "p50", "p84", "p97.5")
_ERROR_MEANINGS = {
    "linear": "the standard deviation, times error_scale",
    "log": "the standard deviation of ln(observed), times error_scale",
    "poisson": "the density of one star, so observed / error is the count",
}
# A profile in any of these units grows with the mass, so an unresolved dispersion only limits it.
_UNITS_OF_MASS = ("Msun", "GeV", "km")
_SHAPE_NOTE = "allowed for, but not in the fitted parameters or the projected profiles, which are a sphere's"
_SPHERE_NOTE = "taken as a sphere"
# Only some dwarfs have these, and no fit of an earlier release does.
_OPTIONAL_KEYS: Record = {"populations": None, "core_odds": None}
_DARK_PROFILES = ("dark_density", "log10_j", "log10_d")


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
    def _predictor(self) -> "ExportingPredictor":
        from mpijeans.results.exporting import ExportingPredictor  # It loads the models, which is slow.

        return ExportingPredictor(self.name, self._record, self.data, self._job)

    @cached_property
    def _record(self) -> Mapping[str, Any]:
        is_format_1 = "declarations" not in self._stored and "goodness" in self._stored
        record = self._stored | keys_missing_in_format_1(self._stored, self.data) if is_format_1 else self._stored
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
    def centre(self) -> tuple[float, float] | None:
        """The system's RA and Dec in degrees, or None if they were not given."""
        from mpijeans.results.factor_maps import read_centre

        # Earlier releases kept it only in the job, as text.
        source = self.data if "centre" in self.data else (self._job or {}).get("data", {}).get(self["data"], {})
        return None if source.get("centre") is None else read_centre(source["centre"])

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
        return self._band_table("radius", self["radius"], "pc", bands, notes)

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

    def factors(self, angle: "ArrayLike | Quantity | None" = None, *, if_spherical: bool = False) -> "Table":
        """Tabulate five percentiles of log10 J and log10 D against the cone's half-angle, in degrees.

        They are the stored ones, unless `angle` lists others, for which they are worked out from all the draws.
        With `if_spherical` they are those of a sphere, even if the fit allows for the shape.
        """
        if "angle" not in self:
            raise InputError(f"Fit {self.name} has no J-factor. That needs --system dwarf, a halo and a distance.")
        degrees, bands, notes = self["angle"], self["angle_bands"], {"halo_edge_pc": self["halo_edge"]}
        if if_spherical and self.allows_for_shape:
            bands = self["spherical_angle_bands"]
            notes["shape"] = _SPHERE_NOTE
        if angle is not None:
            degrees, bands = self._predictor.factor_bands(angle, if_spherical)
        return self._band_table("angle", degrees, "deg", bands, notes)

    def factor_map(
        self,
        kind: Literal["j", "d"] = "j",
        *,
        width: "float | Quantity | None" = None,
        pixel: "float | Quantity | None" = None,
        percentile: float | None = None,
        draw: int | None = None,
        centre: Any = None,
        if_spherical: bool = False,
    ) -> "PrimaryHDU":
        """Map the J- or the D-factor per steradian, as a FITS image that gammapy reads.

        Parameters
        ----------
        width, pixel
            The side of the map and of a pixel, in degrees unless they have a unit. The defaults are 4 and 0.02.
        percentile, draw
            One of 2.5, 16, 50, 84 and 97.5, or else an index into the flattened chains. The default is the median,
            or the upper limit if the fit has only that.
        centre
            A SkyCoord, or RA and Dec as a pair or as text. The default is the system's own.
        if_spherical
            Take the system as a sphere, even if the fit allows for its shape.
        """
        from mpijeans.results.factor_maps import FactorMaps, read_grid

        factors = self.factors(if_spherical=if_spherical)
        grid = read_grid(width, pixel, self.centre if centre is None else centre)
        if grid.centre is None:
            raise InputError(f'Fit {self.name} has no place on the sky. Give one, as in centre="15.039 -33.709".')
        if percentile is not None and draw is not None:
            raise InputError("A map is of a percentile or of a draw. Give only one of the two.")
        if not grid.is_covered_by(self["angle"]):
            factors = self.factors(grid.angles(), if_spherical=if_spherical)
        summary = self["if_spherical" if if_spherical and self.allows_for_shape else "posterior"]
        maps = FactorMaps(kind, factors, summary, grid)
        if draw is None:
            return maps.at_percentile(percentile)
        return maps.of_draw(draw, self._predictor.factor_of_draw(kind, grid.angles(), draw, if_spherical))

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
        notes = {"noise": noise, "error": _ERROR_MEANINGS[noise], "error_scale": error_scale(self, part)}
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
        return xarray_tree(self, self._provenance() | {"warnings": " ".join(self.warnings)})

    def to_arviz(self) -> Any:
        """Return the chains in the class that the installed ArviZ works with."""
        import arviz

        tree = self.to_xarray()
        return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree

    def to_getdist(self) -> "MCSamples":
        """Return the chains as GetDist's samples, with the bounds of their priors."""
        return getdist_samples(self, None if self.status == "converged" else self.status)

    def to_galpy(self, draw: int, *, if_spherical: bool = False, ro: Any = None, vo: Any = None) -> Any:
        """Return all the mass of the `draw` at this index of the flattened chains, as a spherical potential of galpy's.

        `if_spherical` is as for `predict`. `ro` and `vo` are galpy's scales, and default to its own.
        """
        from mpijeans.results.potentials import galpy_potential

        return galpy_potential(self._mass_table(draw, if_spherical), ro, vo)

    def to_gala(self, draw: int, *, if_spherical: bool = False, units: Any = None) -> Any:
        """Return all the mass of the `draw` at this index of the flattened chains, as a spherical potential of gala's.

        `if_spherical` is as for `predict`. `units` is a unit system of gala's, by default of pc, Myr and Msun.
        """
        from mpijeans.results.potentials import gala_potential

        return gala_potential(self._mass_table(draw, if_spherical), units)

    def _mass_table(self, draw: int, if_spherical: bool) -> "MassTable":
        table = self._predictor.mass_table(draw, if_spherical)
        # A potential has nowhere to carry these marks.
        if self.status != "converged":
            warnings.warn(f"Fit {self.name} has {self.status}, so its draws cannot be trusted.", stacklevel=3)
        if limits := [name for name in self["upper_limits"] if self.unit(name) == "Msun"]:
            text = f"Fit {self.name} has only an upper limit on {', '.join(limits)}. Below it, the prior sets a draw."
            warnings.warn(text, stacklevel=3)
        return table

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

    def _band_table(self, axis: str, places: np.ndarray, unit: str, bands: Record, notes: Record) -> "Table":
        columns = {axis: places}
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
