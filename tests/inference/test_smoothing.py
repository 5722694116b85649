"""The choice of the best lambda, and the fit of a hyperprior to many of them."""

import numpy as np
import pytest
from flows import run_here
from hypothesis import given, settings
from hypothesis import strategies as st
from needs import slow
from scipy import stats
from scipy.integrate import quad

from mpijeans.inference.smoothing import HyperpriorFit, best_lambda, log_blurred_density
from mpijeans.stages.train import gather_flow


def test_the_best_lambda_is_refined_between_grid_points_and_edges_are_flagged():
    grid = np.r_[0, np.geomspace(0.01, 100, 9)]
    assert best_lambda(grid, np.exp(np.log((grid + 1e-9) / 1.7) ** 2)) == (pytest.approx(1.7), False)
    assert best_lambda(grid, 1 / (1 + grid)) == (100, True)
    assert best_lambda(grid, 1 + grid) == (0, True)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.floats(0.5, 100), st.floats(-7, 0.5), st.floats(0.01, 0.99), st.floats(-2, 2))
def test_the_convolution_agrees_with_adaptive_quadrature(shape, log_blur, quantile, offset):
    distribution, blur = stats.invgamma(shape, scale=3 * shape), 10**log_blur
    value = distribution.ppf(quantile) + offset * blur
    low, high = max(value - 9 * blur, 0), value + 9 * blur
    peaks = [point for point in (*distribution.ppf([0.01, 0.5, 0.99]), value) if low < point < high]
    expected = quad(
        lambda x: distribution.pdf(x) * np.exp(-(((value - x) / blur) ** 2) / 2), low, high, points=peaks, epsabs=0
    )[0]
    found = log_blurred_density(np.array([value]), *np.array([[shape], [3 * shape], [blur]]))[0, 0]
    assert found == pytest.approx(np.log(expected / blur / np.sqrt(2 * np.pi)), abs=0.01)


@pytest.mark.parametrize(
    ("alpha", "beta", "blur", "count"), [(8, 49, 0.0, 100), pytest.param(4, 6, 0.6, 1500, marks=slow)]
)
def test_the_gather_recovers_known_values(alpha, beta, blur, count):
    random = np.random.default_rng(1)
    estimates = beta / random.gamma(alpha, size=count) + blur * random.standard_normal(count)
    sweep = {"lambda_est": estimates, "on_edge": np.zeros(count, bool), "penalty": "absolute", "trend": []}
    found = run_here(gather_flow("test", [sweep], 1))
    assert found["converged"]
    for name, truth in {"alpha": alpha, "beta": beta, "sigma_est": blur}.items():
        levels = found["posterior"][name]
        deviation = (levels["p84"] - levels["p16"]) / 2
        assert abs(found[name] - truth) < 3 * deviation
        assert deviation < 0.35 * (truth or beta / alpha / 4)


def test_the_mode_does_not_collapse_to_pure_blur():
    estimates = np.array([0, 0.02, 0.1, 0.15, 0.25, 0.4, 0.55, 0.7])
    fit = HyperpriorFit(estimates)
    alpha, beta, _ = fit.mode(fit.run(fit.start(0), 60, 0).reshape(-1, 3))
    assert 0.02 < beta / alpha < 0.7


def test_a_sweep_that_found_no_minimum_is_refused():
    with pytest.raises(ValueError, match="lambda_range"):
        HyperpriorFit(np.array([0, 0, 100.0, 100.0, 100.0]))
