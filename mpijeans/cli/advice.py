"""What `fit` prints when it is given no --system: the command that fits a flexible model to the same data."""

import shlex
import statistics
from pathlib import Path
from typing import Any

import click

from mpijeans.observations.scales import scales_of
from mpijeans.stages.plan import Plan

# Few globular clusters have a projected half-light radius above this, in pc, and few galaxies have one below it.
_WIDEST_CLUSTER = 20.0


def flexible_advice(command: click.Command, options: dict[str, Any], out: Path | None, plan: Plan) -> str | None:
    """The advice for a `fit` with these `options` and this `plan`, or None if it has no fit of the paper's model."""
    data = [fit.data for fit in plan.job.fit.values() if fit.system is None and fit.data in plan.datasets]
    if not data:
        return None
    options = dict(options)
    # The flexible models have no King profile, and choose for themselves whether there is a halo.
    for key, papers_default in (("tracer", "king"), ("halo", "none")):
        if options[key] == papers_default:
            options[key] = None
    radius = statistics.median(scales_of(plan.datasets[name].observations).radius for name in data)
    system = "dwarf" if options["halo"] or radius > _WIDEST_CLUSTER else "cluster"
    reason = "The halo" if options["halo"] else "The size"
    words = ["mpijeans", "fit", "--system", system, *_flags(command, options), "--out", str(_beside(out, system))]
    return (
        "Without --system, the model is the paper's, which is too rigid for most real systems.\n"
        f"{reason} suggests a {system}. For its flexible model, try:\n    {shlex.join(words)}"
    )


def _flags(command: click.Command, options: dict[str, Any]) -> list[str]:
    """The words of a command line that would give these options. Those at their defaults are left out."""
    words = []
    for flag in command.params:
        value = options.get(flag.name or "")
        if value is None or value is False or value == flag.default:
            continue
        if value is True:
            words.append(flag.opts[0])
        else:
            for each in value if flag.multiple else [value]:
                words += [flag.opts[0], str(each)]
    return words


def _beside(out: Path | None, system: str) -> Path:
    """A folder for the new fit, which leaves the results in `out` as they are."""
    out = out or Path("results")
    if out.name in ("", ".."):
        return out / system
    return out.with_name(f"{out.name}-{system}")
