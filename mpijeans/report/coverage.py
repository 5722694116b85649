"""The figure of a calibration: bias, and how often the intervals cover the truth."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mpijeans.engine import Record
from mpijeans.report.style import ALERT, COLOURS, PAGE_WIDTH, journal_style, shortened
from mpijeans.report.wording import calibration_families
from mpijeans.results import symbol

_MARKERS = "osD^v<>"


def calibration_figure(name: str, models: Mapping[str, Record], declared: Mapping[str, Record]) -> Figure:
    """A row for each model and family of mocks. Grey marks where 95% of calibrations of right intervals fall."""
    from scipy.stats import binom  # slow to import, and few reports need it

    quantities = list(dict.fromkeys(quantity for found in models.values() for quantity in found["quantities"]))
    symbols = {each: declared[each]["symbol"] if each in declared else symbol(each) for each in quantities}
    rows = [(model, *family) for model, found in models.items() for family in calibration_families(found).items()]
    with journal_style():
        figure = Figure(figsize=(PAGE_WIDTH, 1.3 + 0.55 * len(rows)), layout="constrained")
        bias, pull, *coverages = panels = figure.subplots(1, 4, sharey=True)
        handles = {}
        for row, (*_, found) in enumerate(rows):
            for axes, share in zip(coverages, (0.68, 0.95), strict=True):
                ends = 100 * np.array(binom.interval(0.95, found["samples"], share)) / found["samples"]
                handles["95% binomial range"] = axes.fill_between(ends, row - 0.5, row + 0.5, color="0.88", lw=0)
            for quantity, score in found["quantities"].items():
                index = quantities.index(quantity)
                height = row + 0.7 * ((index + 0.5) / len(quantities) - 0.5)
                look: dict[str, Any] = {
                    "color": COLOURS[index % len(COLOURS)],
                    "marker": _MARKERS[index % len(_MARKERS)],
                }
                look |= {"markersize": 3.5, "linestyle": ""}
                (handles[f"${symbols[quantity]}$"],) = bias.plot(100 * score["bias"], height, **look)
                pull.errorbar(score["bias_in_deviations"], height, xerr=score["bias_in_deviations_error"], **look)
                for axes, key in zip(coverages, ("coverage_68", "coverage_95"), strict=True):
                    axes.plot(100 * score[key], height, **look)
        labels = ("bias [%]", "bias [\u03c3]", "68% coverage [%]", "95% coverage [%]")
        for axes, ideal, text in zip(panels, (0, 0, 68, 95), labels, strict=True):
            axes.axvline(ideal, color="0.3", linewidth=0.7)
            for row in range(1, len(rows)):
                axes.axhline(row - 0.5, color="0.7", linewidth=0.4)
            axes.set_xlabel(text)
            axes.tick_params(left=False)
        bias.set_yticks(range(len(rows)), [_row_name(*each) for each in rows], parse_math=False)
        for tick, (*_, found) in zip(bias.get_yticklabels(), rows, strict=True):
            tick.set_color(ALERT if found["unconverged"] else "black")
        bias.set_ylim(len(rows) - 0.5, -0.5)
        figure.suptitle(shortened(name, 100), parse_math=False, fontsize="medium")
        figure.legend(list(handles.values()), list(handles), loc="outside lower center", ncols=min(len(handles), 6))
    return figure


def _row_name(model: str, family: str, found: Mapping[str, Any]) -> str:
    failed = f", {found['unconverged']} UNCONVERGED" * bool(found["unconverged"])
    return f"{shortened(model, 32)}\n{found['samples']}{' harder' * (family == 'harder')} mocks{failed}"
