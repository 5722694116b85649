"""The lists of derived quantities and of profiles, and what a quantity may ask of a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpijeans.components.identity import code_identity
from mpijeans.components.parameters import VARIANCE_UNIT, Declaration, numbered
from mpijeans.dynamics import GRAVITY
from mpijeans.dynamics.numerics import gauss_legendre
from mpijeans.errors import InputError
from mpijeans.observations.observation import Curves


class Prediction:
    """Several draws of a model with one of its populations, at their true distances. Units are pc and Msun.

    Every array has a row for each draw, and arguments that are radii have the shape (draws, radii). An attribute
    is None if the model has no such thing. Masses are inside spheres and densities are means over spheres, even if
    the model is not round.

    Attributes
    ----------
    values
        The draws of every parameter, free or fixed, by name.
    half_light_radius, projected_half_light_radius
        In three dimensions, and on the sky.
    stellar_mass, luminosity, distance
        The draws of each, or None.
    halo_edge
        One radius, or None.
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
    is_own: bool  # whether it is a user's

    def of(self, model: Prediction) -> np.ndarray | None:
        """Its value for each draw of the model, or None if it has none."""
        if not self.is_own:
            return self.formula(model)
        name = self.declaration.name
        if name in getattr(model, "values", ()):
            raise InputError(f"The quantity {name} has the name of a parameter. Give it another.")
        try:
            found = self.formula(model)
        except AttributeError:
            if hasattr(model, "values"):
                raise
            return None  # The true system behind a mock has no parameters.
        if found is None:
            return None
        if hasattr(found, "to_value"):
            found = found.to_value(self.declaration.unit)
        if np.shape(found) != model.half_light_radius.shape:
            raise InputError(
                f"The quantity {name} must give one number for each draw, with the shape "
                f"{model.half_light_radius.shape} and not {np.shape(found)}."
            )
        return np.asarray(found, float)


QUANTITIES: dict[str, Quantity] = {}
OURS: set[str] = set()  # the names of the quantities that mpijeans itself declares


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
    """Declare a function of a `Prediction` as a derived quantity, which fits then store and report. It is a decorator.

    The function returns a value for each draw, or None if it does not apply. Its docstring is the quantity's meaning.

    Parameters
    ----------
    symbol, unit, label
        LaTeX without dollar signs, a unit that astropy reads, and a few plain words.
    systems
        The kinds of fit that have it, of "paper", "cluster" and "dwarf".
    headline
        Whether it is printed with the main results.
    measures_mass
        Whether an unresolved dispersion gives only an upper limit on it.
    dark
        Whether it also measures the halo alone, and so is a limit whenever the data need no halo.
    per_population
        Whether it depends on which stars trace the potential.
    name
        The default is the function's.
    """

    def register(formula: Formula) -> Formula:
        key, meaning = name or formula.__name__, " ".join((formula.__doc__ or "").split())
        declaration = Declaration(key, symbol, unit, label, meaning, "headline" if headline else "derived")
        # Our own are declared while this package is imported, and no user's can be before that ends.
        declared = Quantity(declaration, formula, systems, measures_mass, dark, per_population, is_own=bool(OURS))
        if declared.is_own:
            _check(declared)
        QUANTITIES[key] = declared
        return formula

    return register


def _check(own: Quantity) -> None:
    from astropy.units import Unit

    name, unit = own.declaration.name, own.declaration.record(counts=False)["unit"]
    if name in OURS or name in PROFILES:
        raise InputError(f"mpijeans has a quantity or a profile named {name} already. Give yours another name.")
    if isinstance(own.systems, str) or not set(own.systems) <= set(SYSTEMS):
        raise InputError(f"The `systems` of the quantity {name} must be a tuple of some of {SYSTEMS}.")
    try:
        Unit(unit)
    except ValueError:
        raise InputError(f"The quantity {name} has the unit {unit!r}, which astropy cannot read.") from None


def own_quantities() -> dict[str, str]:
    """A hash of each quantity that a user has declared, by its name. It changes with anything that the code reads."""
    own = {name: each for name, each in QUANTITIES.items() if each.is_own}
    return {name: code_identity(vars(each), {getattr(each.formula, "__module__", "")}) for name, each in own.items()}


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
            found[name] = each.of(first)
        if each.per_population:
            models = separate or first.populations
            found |= {numbered(name, number): each.of(model) for number, model in enumerate(models, 1)}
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
