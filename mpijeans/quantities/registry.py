"""The lists of derived quantities and of profiles, and what a quantity may ask of a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpijeans.components.parameters import VARIANCE_UNIT, Declaration, numbered
from mpijeans.dynamics import GRAVITY
from mpijeans.dynamics.numerics import gauss_legendre
from mpijeans.observations.observation import Curves


class Prediction:
    """Several draws of a model with one of its populations, at their true distances. Units are pc and Msun.

    Every array has a row for each draw, and arguments that are radii have the shape (draws, radii). An attribute
    is None if the model has no such thing. Masses are inside spheres and densities are means over spheres, even if
    the model is not round.
    """

    system: str  # "paper", "cluster" or "dwarf"
    values: Curves  # every parameter, free or fixed
    half_light_radius: np.ndarray  # in three dimensions
    projected_half_light_radius: np.ndarray
    outermost_radius: np.ndarray  # There is no light beyond it.
    has_edge: bool = False  # whether the light falls to zero there, as against being cut off
    stellar_mass: np.ndarray | None = None
    luminosity: np.ndarray | None = None  # that of all the populations together
    distance: np.ndarray | None = None
    stated_distance: float | None = None
    halo_edge: float | None = None
    mass_at: float | None = None  # the radius that the user asked about
    outermost_kinematics: np.ndarray | None = None
    axes: np.ndarray | None = None  # those of the stars, longest first, unless the model is taken as round
    halo_outline = np.ones((1, 1))  # its `ellipsoids.radii_of_outline`
    populations: "Sequence[Prediction]" = ()  # those that are mixed among its stars, from the metal-rich one
    share: np.ndarray | None = None  # of all the light, if it is one of those populations itself
    metallicity: np.ndarray | None = None  # the mean of such a population
    metallicity_spread: np.ndarray | None = None

    def mass(self, radius: np.ndarray) -> np.ndarray:
        """All the mass inside each radius."""
        raise NotImplementedError

    def density(self, radius: np.ndarray) -> np.ndarray:
        """The density of stars and halo together."""
        raise NotImplementedError

    def dark_density(self, radius: np.ndarray) -> np.ndarray:
        """The density of the halo alone."""
        raise NotImplementedError

    def light(self, radius: np.ndarray) -> np.ndarray:
        """The tracer's density, in Lsun or stars per pc^3."""
        raise NotImplementedError

    def shell_density(self, radius: np.ndarray) -> np.ndarray:
        """The halo's density on its own shells of these mean radii, which lie inside its edge."""
        return self.dark_density(radius)

    def line_of_sight_variance(self) -> np.ndarray:
        """The mean over all the light. For a sphere, the virial theorem gives it whatever the orbits."""
        log_radius, weight = gauss_legendre(np.log(self.half_light_radius / 100), np.log(self.outermost_radius), 48)
        radius = np.exp(log_radius)
        weight = weight * radius**3 * self.light(radius)
        return np.average(GRAVITY * self.mass(radius) / radius, axis=1, weights=weight) / 3

    def at(self, radius: np.ndarray | float) -> np.ndarray:
        """One radius, or one for each draw, in the shape that the methods take."""
        return np.broadcast_to(radius, self.half_light_radius.shape)[:, None]


Formula = Callable[[Prediction], np.ndarray | None]
SYSTEMS = ("paper", "cluster", "dwarf")


@dataclass(frozen=True)
class Quantity:
    """What the decorator `quantity` was told."""

    declaration: Declaration
    formula: Formula
    systems: tuple[str, ...]
    measures_mass: bool
    dark: bool
    per_population: bool


QUANTITIES: dict[str, Quantity] = {}


def quantity(
    symbol: str,
    unit: str,
    label: str,
    *,
    systems: tuple[str, ...] = SYSTEMS,
    headline: bool = False,
    measures_mass: bool = False,
    dark: bool = False,
    per_population: bool = False,
    name: str | None = None,
) -> Callable[[Formula], Formula]:
    """Declare a function of a Prediction as a quantity, which every fit of those `systems` then reports.

    The function returns a value for each draw, or None if it does not apply. Its name is the quantity's, unless
    `name` is given, and its docstring is the meaning. `symbol` is LaTeX, and astropy must be able to read `unit`.
    A `headline` is printed first. If it `measures_mass`, an unresolved dispersion gives only an upper limit on it.
    If it is also `dark`, it measures the halo alone, and is a limit whenever the data need no halo.
    If it depends on which stars trace the potential, it is `per_population`.
    """

    def register(formula: Formula) -> Formula:
        key, meaning = name or formula.__name__, " ".join((formula.__doc__ or "").split())
        declaration = Declaration(key, symbol, unit, label, meaning, "headline" if headline else "derived")
        QUANTITIES[key] = Quantity(declaration, formula, systems, measures_mass, dark, per_population)
        return formula

    return register


def quantity_named(name: str) -> Quantity | None:
    """The quantity of that name, which may end in the number of a population. It is None if there is none."""
    if name in QUANTITIES:
        return QUANTITIES[name]
    plain, _, number = name.rpartition("_")
    found = QUANTITIES.get(plain)
    if not (found and found.per_population and number.isdigit()):
        return None
    return replace(found, declaration=found.declaration.of_population(int(number)))


def declaration_of(name: str) -> Declaration:
    """The declaration of a quantity, whose name may end in the number of a population."""
    if not (found := quantity_named(name)):
        raise KeyError(name)
    return found.declaration


def derived_quantities(*populations: Prediction) -> Curves:
    """The draws of every quantity that applies to a model, given its prediction for each of its populations.

    If there are several, a quantity that is `per_population` is given for each, and its name ends in the number.
    If they are mixed in one sample, the one prediction holds them, and the plain name is that of all the stars.
    """
    found: dict[str, np.ndarray | None] = {}
    first = populations[0]
    separate = populations if len(populations) > 1 else ()
    for name, each in QUANTITIES.items():
        if first.system not in each.systems:
            continue
        if not (each.per_population and separate):
            found[name] = each.formula(first)
        if each.per_population:
            models = separate or first.populations
            found |= {numbered(name, number): each.formula(model) for number, model in enumerate(models, 1)}
    return {name: values for name, values in found.items() if values is not None}


_DIRECTIONS = {
    "los": ("los", "along the line of sight"),
    "pm_radial": ("pm,R", "radial on the sky"),
    "pm_tangential": ("pm,T", "tangential on the sky"),
}
_TANGENTIAL_SUM = r"\sigma^2_{tt} = \sigma^2_{\theta\theta} + \sigma^2_{\phi\phi}"
_ROWS = [
    ("brightness", r"\Sigma", "light/pc^2", "Surface brightness", "The projected tracer, with any background."),
    *(
        (f"sigma2_{name}", rf"\sigma^2_\mathrm{{{index}}}", VARIANCE_UNIT, f"Variance, {way}", "As it is observed.")
        for name, (index, way) in _DIRECTIONS.items()
    ),
    *(
        (f"kurtosis_{name}", rf"\kappa_\mathrm{{{index}}}", "", f"Kurtosis, {way}", "A Gaussian has 3.")
        for name, (index, way) in _DIRECTIONS.items()
    ),
    ("sigma2_rr", r"\sigma^2_{rr}", VARIANCE_UNIT, "Radial variance", "In three dimensions."),
    ("sigma2_tt", _TANGENTIAL_SUM, VARIANCE_UNIT, "Tangential variance", "The sum of the two tangential variances."),
    ("beta", r"\beta", "", "Anisotropy", "1 - sigma2_tt / (2 sigma2_rr): 1 for radial orbits, 0 for isotropic ones."),
    ("mass", "M(<r)", "Msun", "Enclosed mass", "Of stars, halo and point mass together."),
    ("density", r"\rho", "Msun/pc^3", "Density", "Of stars and halo together."),
    ("dark_density", r"\rho_\mathrm{dark}", "Msun/pc^3", "Dark density", "Of the halo alone."),
    ("density_slope", r"d\ln\rho_\mathrm{dark}/d\ln r", "", "Slope of the dark density", "-1 is NFW's cusp."),
    ("light", r"\nu", "light/pc^3", "Density of the light", "The tracer in three dimensions."),
    ("local_mass_to_light", r"\rho/\nu", "Msun/light", "Local mass-to-light ratio", "The density over the light's."),
]

PROFILES = {name: Declaration(name, symbol, unit, label, text, "profile") for name, symbol, unit, label, text in _ROWS}
