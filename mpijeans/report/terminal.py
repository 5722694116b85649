"""The short account of a run that the command line prints, and the layout of columns and paragraphs for a terminal.

Nothing that this imports may load matplotlib or astropy, since every run ends by printing this account.
"""

import textwrap
from collections import defaultdict
from collections.abc import Sequence

from mpijeans.engine import Record
from mpijeans.report import findings, shape
from mpijeans.report.names import fit_label, fit_phrase, is_unnamed, label_of, unfinished_parts
from mpijeans.report.notation import Number, Term, interval, one_line, with_error
from mpijeans.report.tables import Cell, Table, budget, cores, populations
from mpijeans.report.tables.ranking import POPULATIONS_NOTE, comparable_groups, populations_differ
from mpijeans.report.tables.system import factor_conditions, factor_names
from mpijeans.results import Fit, Results

_WIDTH = 110  # characters
_SHOWN_PARAMETERS = ("w0", "rc", "inner_slope", "motion_error_scale", "motion_crowding", "motion_outlier_share")
_FACTOR_ANGLE = 0.5  # degrees
_J_FACTOR = f"log10_j_{_FACTOR_ANGLE:g}deg"
_MOST_SIDE_BY_SIDE = 3
_MOST_NAMES = 4
_IMPLIED_DISTANCE = "implied distance [pc]"
_MISSING = "-"


def wrapped(line: str, indent: str = "") -> str:
    """A long line as a paragraph. `indent` starts its first line, and the others are indented by two spaces."""
    return textwrap.fill(
        line, _WIDTH, initial_indent=indent, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A line for each row of cells, padded so that the columns line up."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, map(one_line, row), widths)).rstrip() for row in rows]


def describe_results(results: Results) -> str:
    """The text to print of a run's trainings, fits, calibrations and warnings."""
    fits = list(results.fits.values())
    side_by_side = len(fits) <= _MOST_SIDE_BY_SIDE and not results.job["catalogue"]
    sections = [[_training_line(name, training) for name, training in results.trainings.items()]]
    if fits:
        sections.append(_fits_as_columns(fits) if side_by_side else _fits_as_rows(fits))
    if side_by_side:
        sections += [_population_lines(fit) for fit in fits if fit["populations"]]
    sections.append(list(map(wrapped, _notes(fits, side_by_side))))
    if fits and side_by_side:
        sections.append(list(map(wrapped, _budget_lines(fits[0]))))
    sections += [_calibration_lines(name, models) for name, models in results.calibrations.items()]
    sections.append(list(map(wrapped, _warnings(results))))
    return "".join("\n" + "\n".join(section) + "\n" for section in sections if section)


def _training_line(name: str, training: Record) -> str:
    if training["alpha"] is None:
        return f"Training {name}: swept, and not yet gathered."
    values = "an inverse gamma of shape {alpha:.3g} and scale {beta:.3g}, with sigma_est {sigma_est:.3g}"
    line = f"Training {name}: {values.format_map(training)}, from {len(training['lambda_est'])} mocks"
    return line if training["converged"] else f"{line} (UNCONVERGED)"


def _fits_as_columns(fits: list[Fit]) -> list[str]:
    """Many quantities of a few fits. Any doubts about the data stand right below the main mass."""
    others = {name: findings.term(name, fit) for name in _SHOWN_PARAMETERS for fit in fits if name in fit["posterior"]}
    terms = findings.headlines(fits) | others
    # BIC counts every coefficient as free, so it says nothing between a smoothed fit and an unsmoothed one.
    penalties_differ = len({fit["penalty"] for fit in fits}) > 1
    rows = _cells(fits, terms, left_out="BIC" if penalties_differ else None)
    rows = _with_spheres(rows, fits, terms)
    lines = []
    for (heading, *_), line in zip(rows, aligned(rows), strict=True):
        lines.append(line)
        if heading == terms[findings.main_mass(fits[0])]:
            lines += dict.fromkeys(doubt for fit in fits for doubt in _doubts(fit))
        if heading == terms.get("mass_slope"):
            needless = [fit_phrase(fit) for fit in fits if populations.verdict(fit) == populations.NOT_CALLED_FOR]
            if needless:
                lines.append(f"  A second population is {populations.NOT_CALLED_FOR} in {_listed(needless)}.")
    return lines


def _with_spheres(rows: list[list[str]], fits: list[Fit], terms: dict[str, Term]) -> list[list[str]]:
    """Add the values for a sphere: a column for a single fit, and for several, which fill the width, a few rows."""
    if len(fits) == 1 and fits[0].allows_for_shape:
        corner, label = rows[0]
        rows = [[corner, shape.WITH_SHAPE if is_unnamed(fits[0]) else label], *rows[1:]]
        column = {corner: shape.IF_SPHERICAL}
        column |= {heading: _text(shape.if_spherical(name, fits[0])) for name, heading in terms.items()}
        return [[*row, column.get(row[0], "")] for row in rows]
    shown: dict[str, str] = {
        terms[name]: name for name in shape.changed_masses(fits) if name in ("mass_within_half_light", _J_FACTOR)
    }
    longer = []
    for row in rows:
        longer.append(row)
        if name := shown.get(row[0]):
            longer.append([f"  {shape.IF_SPHERICAL}", *(_text(shape.if_spherical(name, fit)) for fit in fits)])
    return longer


def _fits_as_rows(fits: list[Fit]) -> list[str]:
    """A few quantities of many fits. Any doubts about a fit's data stand right below its row."""
    shown = {"mass_within_half_light", _J_FACTOR}
    shown |= {findings.main_mass(fit) for fit in fits if fit["system"] != "paper"}
    terms = {name: heading for name, heading in findings.headlines(fits).items() if name in shown}
    columns = _cells(fits, terms, left_out=_IMPLIED_DISTANCE)
    verdicts = [cusp_cells(fit) for fit in fits]
    for heading in dict.fromkeys(heading for cells in verdicts for heading in cells):
        columns.append([heading, *(cells.get(heading, _MISSING) for cells in verdicts)])
    header, *rows = aligned(list(zip(*columns, strict=True)))
    lines = [header]
    for fit, row in zip(fits, rows, strict=True):
        lines += [row, *_doubts(fit)]
    return lines


def cusp_cells(fit: Fit) -> dict[str, str]:
    """What a dwarf's row in a list of many fits says of its populations and of a core, by heading."""
    cells = {}
    if fit["populations"]:
        slope = _text(findings.measured("mass_slope", fit))
        cells["mass_slope"] = slope if fit["populations"]["called_for"] else f"2nd {populations.NOT_CALLED_FOR}"
    if odds := cores.cells(fit):
        cells["core:cusp (prior)"] = f"{_text(odds[cores.ODDS])} ({_text(odds[cores.PRIOR_ODDS])})"
        if cores.is_extrapolated(fit):
            cells["core:cusp (prior)"] += " extrapolated"
    return cells


def _population_lines(fit: Fit) -> list[str]:
    """A column for each of a fit's populations, and whether the data call for them."""
    first, *rows = zip(*Table("", populations.population_rows(fit)).grid, strict=True)
    title = f"Populations of {_marked_name(fit)}"
    lines = aligned([[title, *map(_text, first[1:])], *([_text(cell) for cell in row] for row in rows)])
    return [*lines, wrapped(f"{populations.statement(fit)} {populations.TEST_NOTE} {populations.SLOPE_NOTE}")]


def _cells(fits: list[Fit], terms: dict[str, Term], left_out: str | None) -> list[list[str]]:
    """A row of the fits' names, and then a row for each quantity and each check that some fit has."""
    rows = [[heading, *(_text(findings.measured(name, fit)) for fit in fits)] for name, heading in terms.items()]
    checks = [_checks(fit) for fit in fits]
    rows += [[key, *(each[key] for each in checks)] for key in checks[0] if key != left_out]
    filled = [[heading, *cells] for heading, *cells in rows if set(cells) != {_MISSING}]
    return [["median, 68% interval", *map(fit_label, fits)], *filled]


def _text(value: Cell) -> str:
    return value.text if isinstance(value, Number) else value or _MISSING


def _marked_name(fit: Fit) -> str:
    return fit_phrase(fit) if fit.status == "converged" else f"{fit_phrase(fit)} ({fit.status})"


def _checks(fit: Fit) -> dict[str, str]:
    """The numbers by which a fit is judged, by their headings."""

    def marked(text: str, converged: bool) -> str:
        return text if converged else f"{text} UNCONVERGED"

    checks = dict.fromkeys((_IMPLIED_DISTANCE, "BIC", "ln Z"), _MISSING)
    if implied := fit["implied_distance"]:
        checks[_IMPLIED_DISTANCE] = marked(interval(implied).text, implied["converged"])
    if fit["bic"] is not None:
        checks["BIC"] = f"{fit['bic']:.1f}"
    if fit["ln_z"] is not None:
        checks["ln Z"] = marked(with_error(fit["ln_z"], fit["ln_z_error"]).text, fit["evidence_converged"])
    verdict = "converged" if fit["converged"] else "UNCONVERGED"
    return checks | {"chains (R-hat, ESS)": f"{verdict} ({fit['r_hat']:.3f}, {fit['ess']:.0f})"}


def _doubts(fit: Fit) -> list[str]:
    return [wrapped(f"  {findings.DOUBTFUL}: {warning}") for warning in findings.headline_warnings(fit)]


def _notes(fits: list[Fit], side_by_side: bool) -> list[str]:
    notes = []
    if any(fit["upper_limits"] for fit in fits):
        notes.append(findings.LIMIT_NOTE)
    if side_by_side:
        notes += _definitions(fits)
        if any(fit["implied_distance"] for fit in fits):
            notes.append(findings.DISTANCE_CHECK)
        notes += [f"Core or cusp in {_marked_name(fit)}: {text}" for fit in fits if (text := cores.statement(fit))]
        notes += cores.table_notes(fits)
        notes += _shape_notes([fit for fit in fits if fit["system"] == "dwarf"])
        notes += [_factor_note(fit) for fit in fits if _FACTOR_ANGLE in factor_names(fit)]
    else:
        notes += cores.table_notes(fits) + shape.table_notes(fits)
    # If there are more groups than data sets, some evidences of the same data cannot be compared.
    groups = comparable_groups(fit for fit in fits if fit["ln_z"] is not None)
    if len(groups) > len({group[0]["data"] for group in groups}):
        notes.append(
            "Do not compare ln Z between fits with different penalties or systems: their priors or likelihoods "
            "differ in kind. The report ranks those that can be compared."
        )
    if any(map(populations_differ, groups)):
        notes.append(POPULATIONS_NOTE)
    return notes


def _definitions(fits: list[Fit]) -> list[str]:
    """What the rows mean whose names do not say it."""
    shown = {name: fit for fit in fits for name in _SHOWN_PARAMETERS if name in fit["posterior"]}
    lines = [f"{name}: {text}" for name, fit in shown.items() if (text := findings.meaning(name, fit))]
    return [findings.RADIUS_NOTE, *lines] if fits else []


def _shape_notes(dwarfs: list[Fit]) -> list[str]:
    """Each distinct statement on the shape, after the names of the fits of which it is true."""
    names = defaultdict(list)
    for fit in dwarfs:
        parameters = f" {shape.PARAMETER_NOTE}" if fit.allows_for_shape else ""
        names[shape.statement(fit) + parameters].append(fit_phrase(fit))
    return [f"Shape of {_listed(each)}: {statement}" for statement, each in names.items()]


def _budget_lines(fit: Fit) -> list[str]:
    """The error budgets of the main mass and the J-factor. The report has those of every fit and quantity."""
    which = _marked_name(fit)
    return [
        f"Error budget of {name} in {which}: {budget.shares_in_words(name, fit)}. {budget.advice(name, fit)}"
        for name in (findings.main_mass(fit), _J_FACTOR)
        if name in budget.budgets(fit)
    ]


def _factor_note(fit: Fit) -> str:
    names = factor_names(fit)[_FACTOR_ANGLE]
    alone = " and ".join(f"log10 {key.upper()} = {interval(fit['prior'][name]).text}" for key, name in names.items())
    prior = f"Within {_FACTOR_ANGLE:g} deg the priors alone give {alone}, for a sphere."
    return f"J and D of {fit_phrase(fit)}: {factor_conditions(fit)} {prior}"


def _calibration_lines(name: str, models: dict[str, Record]) -> list[str]:
    rows = [[f"Calibration {name}", "quantity", "bias", "in deviations", "width", "68%", "95%", "mocks"]]
    for model, scores in models.items():
        for quantity in scores["quantities"]:
            for kind, family in findings.calibration_families(scores).items():
                if (score := family["quantities"].get(quantity)) is None:
                    continue
                mocks = f"{family['samples']} harder" if kind == "harder" else str(family["samples"])
                if family["unconverged"]:
                    mocks += f" ({family['unconverged']} UNCONVERGED)"
                deviations = with_error(score["bias_in_deviations"], score["bias_in_deviations_error"], "+.2f")
                shares = [f"{score[key]:.0%}" for key in ("width", "coverage_68", "coverage_95")]
                rows.append(
                    [label_of(model, scores), quantity, f"{score['bias']:+.0%}", deviations.text, *shares, mocks]
                )
    return aligned(rows) + list(map(wrapped, findings.calibration_notes(models)))


def _warnings(results: Results) -> list[str]:
    fits = [(fit_label(fit), fit) for fit in results.fits.values()]
    sources = findings.warning_sources([*results.trainings.items(), *fits])
    lines = [f"Warning ({_listed(names)}): {warning}" for warning, names in sources.items()]
    lines += [f"Warning: {warning}" for warning in results.warnings]
    lines += [f"FAILED ({name}): {cause}" for name, cause in results.failed.items()]
    if results.unfinished:
        lines.append(f"Unfinished: {_listed(unfinished_parts(results))}.")
    return lines


def _listed(names: list[str]) -> str:
    first = ", ".join(names[:_MOST_NAMES])
    return f"{first} and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else first
