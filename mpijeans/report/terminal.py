"""The short account of a run that the command line prints."""

from mpijeans.report.factor_tables import factor_conditions, factor_names
from mpijeans.report.numbers import interval, with_error
from mpijeans.report.ranking import comparable_groups
from mpijeans.report.terminal_text import aligned, wrapped
from mpijeans.report.terms import Term, term
from mpijeans.report.wording import (
    DISTANCE_CHECK,
    DOUBTFUL,
    LIMIT_NOTE,
    calibration_families,
    headline_warnings,
    headlines,
    main_mass,
    measured,
    rank_verdicts,
    warning_sources,
)
from mpijeans.results import Fit, Results

_SHAPES = ("w0", "rc", "inner_slope")
_FACTOR_ANGLE = 0.5  # degrees
_SIDE_BY_SIDE = 3
_NAMES_SHOWN = 4


def describe_results(results: Results) -> str:
    fits = list(results.fits.values())
    side_by_side = len(fits) <= _SIDE_BY_SIDE and not results.job["catalogue"]
    sections = [
        [_training_line(name, training) for name, training in results.trainings.items()],
        (_fits_as_columns(fits) if side_by_side else _fits_as_rows(fits)) if fits else [],
        list(map(wrapped, _notes(fits, side_by_side))),
        *(_calibration_table(name, models) for name, models in results.calibrations.items()),
        list(map(wrapped, _warnings(results))),
    ]
    return "".join("\n" + "\n".join(section) + "\n" for section in sections if section)


def _training_line(name: str, training: dict) -> str:
    if training["alpha"] is None:
        return f"Training {name}: swept, and not yet gathered."
    values = ", ".join(f"{key} = {training[key]:.3g}" for key in ("alpha", "beta", "sigma_est"))
    return f"Training {name}: {values}, from {len(training['lambda_est'])} samples" + " (UNCONVERGED)" * (
        not training["converged"]
    )


def _checks(fit: Fit) -> dict[str, str]:
    evidence, distance, implied = "-", "-", fit["implied_distance"]
    if fit["ln_z"] is not None:
        evidence = with_error(fit["ln_z"], fit["ln_z_error"]).text + " UNCONVERGED" * (not fit["evidence_converged"])
    if implied:
        distance = interval(implied).text + " UNCONVERGED" * (not implied["converged"])
    verdict = "converged" if fit["converged"] else "UNCONVERGED"
    return {
        "implied distance [pc]": distance,
        "BIC": "-" if fit["bic"] is None else f"{fit['bic']:.1f}",
        "ln Z": evidence,
        "chains (R-hat, ESS)": f"{verdict} ({fit['r_hat']:.3f}, {fit['ess']:.0f})",
    }


def _cells(fits: list[Fit], terms: dict[str, Term], left_out: str) -> list[list[str]]:
    """A row for each quantity that some fit has, under a row of names."""
    rows = [[heading, *(_cell(name, fit) for fit in fits)] for name, heading in terms.items()]
    checks = [_checks(fit) for fit in fits]
    rows += [[key, *(each[key] for each in checks)] for key in checks[0] if key != left_out]
    return [["median, 68% interval", *(fit.name for fit in fits)], *(row for row in rows if set(row[1:]) != {"-"})]


def _cell(name: str, fit: Fit) -> str:
    value = measured(name, fit)
    return value.text if value else "-"


def _doubts(fit: Fit) -> list[str]:
    return [wrapped(f"  {DOUBTFUL}: {warning}") for warning in headline_warnings(fit)]


def _fits_as_columns(fits: list[Fit]) -> list[str]:
    shapes = {name: term(name, fit) for name in _SHAPES for fit in fits if name in fit["posterior"]}
    terms = headlines(fits) | shapes
    # BIC counts every coefficient as free, so it says nothing between a smoothed fit and an unsmoothed one.
    rows = _cells(fits, terms, "BIC" * (len({fit["penalty"] for fit in fits}) > 1))
    lines, below_mass = aligned(rows), 1 + [row[0] for row in rows].index(terms[main_mass(fits[0])])
    lines[below_mass:below_mass] = dict.fromkeys(doubt for fit in fits for doubt in _doubts(fit))
    return lines


def _fits_as_rows(fits: list[Fit]) -> list[str]:
    flexible = (fit for fit in fits if fit["system"] != "paper")
    shown = {"mass_within_half_light", f"log10_j_{_FACTOR_ANGLE:g}deg", *map(main_mass, flexible)}
    terms = {name: heading for name, heading in headlines(fits).items() if name in shown}
    header, *lines = aligned([list(row) for row in zip(*_cells(fits, terms, "implied distance [pc]"), strict=True)])
    return [header, *(each for fit, line in zip(fits, lines, strict=True) for each in (line, *_doubts(fit)))]


def _notes(fits: list[Fit], side_by_side: bool) -> list[str]:
    notes = [LIMIT_NOTE] * any(fit["upper_limits"] for fit in fits)
    if side_by_side:
        notes += [DISTANCE_CHECK] * any(fit["implied_distance"] for fit in fits)
        notes += [_factor_note(fit) for fit in fits if _FACTOR_ANGLE in factor_names(fit)]
    groups = comparable_groups(fit for fit in fits if fit["ln_z"] is not None)
    if len(groups) > len({group[0]["data"] for group in groups}):
        notes.append(
            "Do not compare ln Z between fits with different penalties or systems: their priors or likelihoods "
            "differ in kind. The report ranks those that can be compared."
        )
    return notes


def _factor_note(fit: Fit) -> str:
    names = factor_names(fit)[_FACTOR_ANGLE]
    alone = " and ".join(f"log10 {key.upper()} = {interval(fit['prior'][name]).text}" for key, name in names.items())
    return f"J and D of {fit.name}: {factor_conditions(fit)} Within {_FACTOR_ANGLE:g} deg these alone give {alone}."


def _calibration_table(name: str, models: dict[str, dict]) -> list[str]:
    rows = [[f"Calibration {name}", "quantity", "bias", "in deviations", "width", "68%", "95%", "mocks"]]
    for model, found in models.items():
        for quantity in found["quantities"]:
            for kind, family in calibration_families(found).items():
                if (score := family["quantities"].get(quantity)) is None:
                    continue
                mocks = f"{family['samples']}{' harder' * (kind == 'harder')}"
                mocks += f" ({family['unconverged']} UNCONVERGED)" * bool(family["unconverged"])
                pull = with_error(score["bias_in_deviations"], score["bias_in_deviations_error"], "+.2f").text
                shares = [f"{score[key]:.0%}" for key in ("width", "coverage_68", "coverage_95")]
                rows.append([model, quantity, f"{score['bias']:+.0%}", pull, *shares, mocks])
    return aligned(rows) + list(map(wrapped, rank_verdicts(models)))


def _warnings(results: Results) -> list[str]:
    sources = warning_sources([*results.trainings.items(), *results.fits.items()])
    lines = [f"Warning ({_listed(names)}): {warning}" for warning, names in sources.items()]
    lines += [f"Warning: {warning}" for warning in results.warnings]
    lines += [f"FAILED ({name}): {cause}" for name, cause in results.failed.items()]
    return lines + [f"Unfinished: {_listed(results.unfinished)}."] * bool(results.unfinished)


def _listed(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + f" and {more} more" * (more > 0)
