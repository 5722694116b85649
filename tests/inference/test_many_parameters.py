"""The moves and the rounds that serve a model with many parameters, on its prior, whose form is known exactly."""

import numpy as np
import pytest
from astropy import units as u
from scipy import stats

import mpijeans
from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.closures.flexible.recipe import FlexibleRecipe
from mpijeans.components import NFW
from mpijeans.inference import chains
from mpijeans.inference.moves import ACROSS
from mpijeans.inference.proposals import learn_proposal
from mpijeans.job.schema import Convergence
from mpijeans.stages import sampling

SURVEY = mpijeans.survey("dwarf", 250 * u.pc, 9 * u.km / u.s, 30, metallicity_error=0.3)
SETUP = FlexibleRecipe("dwarf", "zhao", NFW(), populations=2).setup(SURVEY.observations, {})


def with_a_ridge(points):
    points[:, 20] = 0.5 * points[:, 20] + 0.6 * (points[:, 7] ** 2 - 1)
    return points


def test_the_components_follow_a_curved_ridge():
    points = with_a_ridge(np.random.default_rng(0).standard_normal((4000, 40)))
    proposal = learn_proposal(points, 40)
    covariances = proposal.roots @ proposal.roots.swapaxes(1, 2)
    tangents = covariances[:, 7, 20] / covariances[:, 7, 7]
    assert tangents == pytest.approx(1.2 * proposal.means[:, 7], abs=0.4)
    assert np.median(covariances[:, 30, 30]) == pytest.approx(1, abs=0.1)


def test_moves_across_components_keep_the_target_though_the_proposal_is_wrong():
    posterior, random = FlexiblePosterior(SETUP), np.random.default_rng(0)
    assert ACROSS in posterior.moves
    posterior.target = posterior.target._replace(code=posterior.target.code[:0])
    history = with_a_ridge(random.standard_normal((4000, posterior.free)))
    _, states = chains.run(posterior, history, history[0], 2000, 8, 1)
    assert "lambda" not in SETUP.free[7] + SETUP.free[20], "every other coordinate has a unit normal as its prior"
    for column in (7, 20):
        assert stats.kstest(states[:, column], "norm").pvalue > 1e-3
    assert abs(np.corrcoef(states[:, 7] ** 2, states[:, 20])[0, 1]) < 0.1


def test_a_round_that_nearly_suffices_is_doubled_and_kept():
    flow, results, rounds = sampling.sample(SETUP, Convergence(ess=100, chains=2), "", 0), None, []
    sizes = iter([60, 10, 200])
    with pytest.raises(StopIteration) as end:
        while True:
            tasks = flow.send(results)
            given = tasks[0].arguments
            if tasks[0].function is sampling.start_chain:
                results = [{"history": np.zeros((8, 1)), "log_weight": 0.0}] * 2
            elif tasks[0].function is sampling.continue_chain:
                rounds.append((given["thinning"], given["seed"]))
                results = [dict.fromkeys(("walkers", "states"), np.full((given["draws"], 1), len(rounds)))] * 2
            else:
                if len(rounds) == 3:
                    assert given["states"][0, :, 0].tolist() == [2] * 200 + [3] * 200
                results = [{"r_hat": 1.0, "ess": next(sizes)}]
    thinnings, seeds = zip(*rounds, strict=True)
    assert thinnings == (1, 2, 2, 16) and len(set(seeds)) == 4
    assert np.all(end.value.value["states"] == 4)
