"""`--populations 2` on mocks that other codes made, beside the same galaxies fitted as one population."""

import collections

import numpy as np
from astropy.table import Table
from commands import PUBLIC_DATA
from dwarf_masses import LINE_OF_SIGHT
from halos import masses, weigh_mocks
from weighing import interval, rows_of, score

import mpijeans
from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.closures.flexible.recipe import DEFAULT_HALO, FlexibleRecipe
from mpijeans.components.halos import HALOS
from mpijeans.stages.fit import summarise_fit

METALLICITIES = {
    "Gaussian": lambda random, count: random.normal(-1.7, 0.35, count),
    "with a metal-poor tail": lambda random, count: -1.1 - random.gamma(3, 0.2, count),
}
# The data lean to a core or a cusp if they move the prior's odds by the first factor, and favour it by the second.
ODDS_FACTORS = (3, 10)


def verdicts(truths, fits):
    """For each factor on the odds, how many galaxies are told rightly, told wrongly, and not told."""
    found = {}
    for factor in ODDS_FACTORS:
        counts = collections.Counter()
        for row, fit in zip(truths, fits, strict=True):
            kind = "cusp" if float(row["inner_slope"]) else "core"
            for_core = fit.core_odds["odds"] / fit.core_odds["prior_odds"]
            for_truth = for_core if kind == "core" else 1 / for_core
            if max(for_truth, 1 / for_truth) < factor:
                counts[f"{kind} untold "] += 1
            else:
                counts[f"{kind} {'right' if for_truth > 1 else 'wrong'} "] += 1
        found[f"odds moved by {factor}"] = dict(sorted(counts.items()))
    return found


def one_against_two():
    truths, as_one = weigh_mocks("two-populations", DEFAULT_HALO["dwarf"], {})
    _, as_two = weigh_mocks("two-populations", DEFAULT_HALO["dwarf"], {}, populations=2)
    own = {"half_light_radius_1": " [pc]", "half_light_radius_2": " [pc]", "share_1": ""}
    own = {name: score(as_two, name, [row[name + unit] for row in truths]) for name, unit in own.items()}
    widths = [[np.ptp(np.log(interval(fit, "mass_at_radius"))) for fit in fits] for fits in (as_one, as_two)]
    times = [two.seconds / one.seconds for one, two in zip(as_one, as_two, strict=True)]
    return {
        "as one": masses(truths, as_one) | verdicts(truths, as_one),
        "as two": masses(truths, as_two) | verdicts(truths, as_two) | own,
        "inner mass narrower as two": f"{np.sum(np.less(widths[1], widths[0]))} of {len(truths)}",
        "second called for": f"{sum(fit.populations_called_for for fit in as_two)} of {len(truths)}",
        "time of two over one: least, median, most": np.percentile(times, [0, 50, 100]).tolist(),
    }


def false_claims():
    """How often a second population is claimed in `mock-dwarfs`, given random metallicities.

    The test needs only the members and their dispersion, so draws near the posterior's peak stand in for chains.
    """
    recipe = FlexibleRecipe("dwarf", "zhao", HALOS[DEFAULT_HALO["dwarf"]], populations=2)
    random, found = np.random.default_rng(0), {}
    for kind, draw in METALLICITIES.items():
        claims = []
        for row in rows_of("mock-dwarfs/truth.csv"):
            stem = PUBLIC_DATA / "mock-dwarfs" / row["name"]
            stars = Table.read(f"{stem}-stars.csv")
            stars["e_feh"] = random.uniform(0.05, 0.25, len(stars))
            stars["feh"] = random.normal(draw(random, len(stars)), stars["e_feh"])
            data = mpijeans.read_data(
                stars={"file": stars, "columns": LINE_OF_SIGHT}, positions=f"{stem}-positions.csv"
            )
            setup = recipe.setup(data.observations, {})
            peak = FlexiblePosterior(setup).peak(random)
            states = np.vstack([peak.point, (peak.point + peak.draws(30, random)) / 2])
            claims.append(summarise_fit(setup, states[None], 0)["populations"]["called_for"])
        found[kind] = f"{sum(claims)} of {len(claims)}"
    return found


PARTS = {"two-populations": one_against_two, "a second population claimed where there is one": false_claims}


def measure():
    return {name: part() for name, part in PARTS.items()}
