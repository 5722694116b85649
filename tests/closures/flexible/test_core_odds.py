"""The slope at 150 pc, and the odds of a core that follow from it."""

import numpy as np
import pytest
from astropy import units as u
from flexible_examples import KM_S

import mpijeans
from mpijeans.closures.flexible.core_odds import core_odds
from mpijeans.components import GeneralisedNFW, Plummer

PRIOR = np.linspace(-2, 0, 1000)


def test_the_slope_at_150_pc_has_its_closed_form():
    survey = mpijeans.survey("dwarf", 250 * u.pc, 9 * KM_S, 30)
    fixed = {"tracer_density": 1e-5, "rc": 250, "background": 0, "foreground_odds": 1e-6, "systemic_velocity": 0}
    found = mpijeans.Model([Plummer(), GeneralisedNFW()], survey, fixed).quantities([2e7, 600, 0.4])
    assert found["density_slope_at_150pc"].value == pytest.approx(-(0.4 + 3 * 0.25) / 1.25, 1e-4)


def test_the_odds_count_the_draws_on_each_side():
    found = core_odds(np.repeat([-0.2, -1.1], [900, 100]), PRIOR)
    assert (found["odds"], found["prior_odds"], found["draws"]) == pytest.approx((9, 0.6, 1000), 0.01)


def test_the_odds_stay_finite_when_all_the_draws_agree():
    assert core_odds(np.full(1000, -0.1), PRIOR)["odds"] == pytest.approx(2001)
    assert core_odds(np.full(1000, -1.1), PRIOR)["odds"] == pytest.approx(1 / 2001)


def test_there_are_no_odds_without_a_choice_or_a_slope():
    assert core_odds(np.full(10, -1.2), PRIOR - 1) is None
    assert core_odds(np.full(10, np.nan), PRIOR) is None
