"""What to say of the populations that are mixed among a dwarf's stars, and of whether the data call for them."""

from collections.abc import Collection

from mpijeans.report import findings, shape
from mpijeans.report.names import fit_cell, fit_phrase
from mpijeans.report.notation import Term, number
from mpijeans.report.tables import Row, Table
from mpijeans.results import Fit

VERDICT = Term("second_population", "Second population")
NOT_CALLED_FOR = "NOT CALLED FOR"
SLOPE_NOTE = "The slope of the mass is d ln M / d ln r between the half-light radii: a core has 3, and NFW under 2."
TEST_NOTE = (
    "The test of a second population asks whether the members' metallicities are related to their radii or speeds. "
    "It cannot tell distinct populations from a smooth gradient, and says nothing of a third."
)
_FIRST_QUANTITIES = ("share", "metallicity", "metallicity_spread", "half_light_radius", "projected_half_light_radius")
# The shape changes these the most, so their values for a sphere are given too.
_ALSO_IF_SPHERICAL = ("mass_within_half_light",)
_CLEAR_SIGMAS = 2.0


def population_names(fit: Fit) -> list[str]:
    """What each population is called, such as "1, metal-rich". A fit of one population has none."""
    count = fit["populations"]["count"] if fit["populations"] else 0
    kinds = {1: "metal-rich", count: "metal-poor"}
    return [f"{index}, {kinds.get(index, 'intermediate')}" for index in range(1, count + 1)]


def verdict(fit: Fit) -> str | None:
    """Whether the data call for a second population, in a few words. It is None if only one was fitted."""
    if not fit["populations"]:
        return None
    return "called for" if fit["populations"]["called_for"] else NOT_CALLED_FOR


def short_statement(fit: Fit) -> str:
    """The same in a sentence without its full stop, for a fit of several populations."""
    found = fit["populations"]
    p_value = "p < 1e-6" if found["p_value"] < 1e-6 else f"p = {found['p_value']:.2g}"
    return f"The data {'call' if found['called_for'] else 'do NOT call'} for a second population ({p_value})"


def statement(fit: Fit) -> str:
    """The `short_statement`, and then how the metal-rich stars differ from the others."""
    found = fit["populations"]
    if not found["called_for"]:
        return f"{short_statement(fit)}, so do not quote the populations' numbers or the slope between them."
    place = _difference(found["radius_sigmas"], "more central", "less central", "not clearly more or less central")
    speed = _difference(found["speed_sigmas"], "colder", "hotter", "not clearly colder or hotter")
    return f"{short_statement(fit)}: the metal-rich stars are {place}, and {speed}."


def _difference(sigmas: float, negative: str, positive: str, unclear: str) -> str:
    if abs(sigmas) < _CLEAR_SIGMAS:
        return unclear
    return f"{negative if sigmas < 0 else positive} ({abs(sigmas):.1f} sigma)"


def population_rows(fit: Fit) -> list[Row]:
    """A row for each of a fit's populations, with its own quantities under their plain names."""
    rows: list[Row] = []
    for index, label in enumerate(population_names(fit), 1):
        own = findings.population_quantities(fit, index)
        row: Row = {"Population": label}
        for plain in dict.fromkeys(each for each in (*_FIRST_QUANTITIES, *own) if each in own):
            name = own[plain]
            heading = Term(plain, fit.declarations[name]["label"].removesuffix(f", population {index}"), fit.unit(name))
            row[heading] = findings.measured(name, fit)
            if fit.allows_for_shape and plain in _ALSO_IF_SPHERICAL:
                row[shape.spherical_term(heading, plain)] = shape.if_spherical(name, fit)
        row[Term("members", "Members in the sample")] = number(fit["populations"]["chances"][index - 1].sum(), ".0f")
        rows.append(row)
    return rows


def population_table(fits: Collection[Fit]) -> Table:
    """A row for each population of each fit that has several."""
    fits = [fit for fit in fits if fit["populations"]]
    rows = [
        {"Fit": fit_cell(fit), "Status": fit.status, VERDICT: verdict(fit)} | row
        for fit in fits
        for row in population_rows(fit)
    ]
    return Table("Populations", rows, [" ".join([*_number_notes(fits), TEST_NOTE])])


def own_table(fit: Fit) -> Table:
    """A column for each population of one fit that has several."""
    notes = [" ".join([statement(fit), TEST_NOTE]), " ".join(_number_notes([fit]))]
    return Table(f"Populations of {fit_phrase(fit)} ({fit.status})", population_rows(fit), notes).transposed()


def _number_notes(fits: Collection[Fit]) -> list[str]:
    limits = [findings.LIMIT_NOTE] if any(fit["upper_limits"] for fit in fits) else []
    meanings = (
        "The share is of all the light, and not of the stars with spectra. Metallicities are on the scale of the first "
        "table that has any. Each mass is all the mass inside that population's three-dimensional half-light radius."
    )
    return [findings.INTERVAL_NOTE, *limits, meanings, *shape.table_notes(fits)]
