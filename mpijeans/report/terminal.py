"""The short account of a run that the command line prints."""

import textwrap

from ..results import Fit, Results
from .numbers import interval, with_error
from .wording import HEADLINES, heading, warning_sources

_HEADLINES = (*HEADLINES, "w0", "rc", "inner_slope")
_SIDE_BY_SIDE = 3
_NAMES_SHOWN = 4


def describe_results(results: Results) -> str:
    fits = list(results.fits.values())
    sections = [
        [_training_line(name, training) for name, training in results.trainings.items()],
        _fits_as_columns(fits) if len(fits) <= _SIDE_BY_SIDE else _fits_as_rows(fits),
        *(_calibration_table(name, models) for name, models in results.calibrations.items()),
        [textwrap.fill(line, 110, subsequent_indent="  ") for line in _warnings(results)],
    ]
    return "".join("\n" + "\n".join(section) + "\n" for section in sections if section)


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _training_line(name: str, training: dict) -> str:
    if training["alpha"] is None:
        return f"Training {name}: swept, and not yet gathered."
    values = ", ".join(f"{key} = {training[key]:.3g}" for key in ("alpha", "beta", "sigma_est"))
    return f"Training {name}: {values}, from {len(training['lambda_est'])} samples" + " (UNCONVERGED)" * (
        not training["converged"]
    )


def _verdicts(fit: Fit) -> dict[str, str]:
    evidence = "-"
    if fit["ln_z"] is not None:
        evidence = with_error(fit["ln_z"], fit["ln_z_error"]).text + " UNCONVERGED" * (not fit["evidence_converged"])
    verdict = "converged" if fit["converged"] else "UNCONVERGED"
    return {
        "BIC": f"{fit['bic']:.1f}",
        "ln Z": evidence,
        "chains (R-hat, ESS)": f"{verdict} ({fit['r_hat']:.3f}, {fit['ess']:.0f})",
    }


def _cells(fits: list[Fit], quantities: list[str]) -> list[list[str]]:
    """A row for each quantity that some fit has, under a row of names."""
    rows = [["median, 68% interval", *(fit.name for fit in fits)]]
    for name in quantities:
        cells = [interval(fit["posterior"][name]).text if name in fit["posterior"] else "-" for fit in fits]
        rows.append([heading(name, fits[0]), *cells])
    verdicts = [_verdicts(fit) for fit in fits]
    rows += [[key, *(each[key] for each in verdicts)] for key in verdicts[0]]
    return [row for row in rows if set(row[1:]) != {"-"} or row is rows[0]]


def _fits_as_columns(fits: list[Fit]) -> list[str]:
    if not fits:
        return []
    # BIC counts every coefficient as free, so it says nothing between a smoothed fit and an unsmoothed one.
    mixed = len({fit["penalty"] for fit in fits}) > 1
    header, *rows = _cells(fits, list(_HEADLINES))
    return _aligned([header, *(row for row in rows if not (mixed and row[0] == "BIC"))])


def _fits_as_rows(fits: list[Fit]) -> list[str]:
    return _aligned([list(row) for row in zip(*_cells(fits, ["mass_within_half_light"]), strict=True)])


def _calibration_table(name: str, models: dict[str, dict]) -> list[str]:
    rows = [[f"Calibration {name}", "quantity", "bias", "in deviations", "width", "68%", "95%", "mocks"]]
    for model, found in models.items():
        mocks = str(found["samples"]) + f" ({found['unconverged']} UNCONVERGED)" * bool(found["unconverged"])
        for quantity, score in found["quantities"].items():
            pull = with_error(score["bias_in_deviations"], score["bias_in_deviations_error"], "+.2f").text
            shares = [f"{score[key]:.0%}" for key in ("width", "coverage_68", "coverage_95")]
            rows.append([model, quantity, f"{score['bias']:+.0%}", pull, *shares, mocks])
    return _aligned(rows)


def _warnings(results: Results) -> list[str]:
    sources = warning_sources([*results.trainings.items(), *results.fits.items()])
    lines = [f"Warning ({_listed(names)}): {warning}" for warning, names in sources.items()]
    lines += [f"Warning: {warning}" for warning in results.warnings]
    return lines + [f"Unfinished: {_listed(results.unfinished)}."] * bool(results.unfinished)


def _listed(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + f" and {more} more" * (more > 0)
