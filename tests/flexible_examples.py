"""Systems and quick fits for the tests of the flexible models."""

from dataclasses import replace

import numpy as np
from astropy import units as u

import mpijeans
from mpijeans.closures.flexible.mocks import FlexibleMocks
from mpijeans.closures.flexible.recipe import FlexibleRecipe
from mpijeans.components.halos import HALOS
from mpijeans.job.schema import Convergence
from mpijeans.stages.fit import fit_warnings, summarise_fit
from mpijeans.stages.sampling import sample_here

KM_S = u.km / u.s
QUICK = Convergence(chains=2, ess=100, r_hat=1.05, max_steps=6400)
CLUSTER = FlexibleRecipe("cluster", "spline")
DWARF = FlexibleRecipe("dwarf", "zhao", HALOS["gnfw"], distance=8e4)


def cluster_mocks(bins=14, error=0.06, proper_motions=True):
    survey = mpijeans.survey("cluster", 3 * u.pc, 8 * KM_S, bins, error=error, proper_motions=proper_motions)
    return FlexibleMocks("cluster", survey.observations)


def dwarf_mocks(stars=400, dispersion=9.0, error=0.2, proper_motions=False):
    survey = mpijeans.survey("dwarf", 250 * u.pc, dispersion * KM_S, stars, error=error, proper_motions=proper_motions)
    return FlexibleMocks("dwarf", survey.observations)


def fitted(recipe, observations, seed=1, **changes):
    """The stored record of a short fit."""
    setup = replace(recipe, **changes).setup(observations, {})
    sampled = sample_here(setup, QUICK, seed)
    fit = setup.description() | summarise_fit(setup, sampled.pop("states"), seed) | sampled
    return fit | {"warnings": " ".join(fit_warnings(setup, fit | {"training_converged": None}))}


def median(fit, name):
    return fit["posterior"][name]["p50"]


def log_width(fit, name):
    return np.log(fit["posterior"][name]["p84"] / fit["posterior"][name]["p16"]) / 2
