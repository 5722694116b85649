"""The error budget, where the answer is known."""

from dataclasses import replace

import numpy as np
import pytest
from flexible_examples import DWARF, dwarf_mocks

from mpijeans.closures import posterior_of
from mpijeans.data.profiles import HalfLightRadius, Outline, no_tracer
from mpijeans.inference.budget import variance_shares
from mpijeans.stages.fit import summarise_fit

MASS = "mass_within_half_light"


def test_independent_causes_get_their_own_variances_and_idle_ones_none():
    a, b, c, noise, *idle = np.random.default_rng(0).standard_normal((12, 4000))
    causes = {"line": a[:, None], "product": np.column_stack([b, c]), "idle": np.column_stack(idle)}
    shares = variance_shares(2 * a + np.sqrt(3) * b * c + np.sqrt(3) * noise, causes | {"fixed": np.empty((4000, 0))})
    assert shares == pytest.approx({"line": 0.4, "product": 0.3, "idle": 0, "fixed": 0}, abs=0.03)
    assert shares["idle"] < 0.005


def test_what_two_causes_share_is_split_between_them():
    common, own, noise = np.random.default_rng(0).standard_normal((3, 4000))
    # Alone, the first explains 1/2 and the second 1/4. Together they explain 1/2.
    shares = variance_shares(common + noise, {"first": common[:, None], "second": (common + own)[:, None]})
    assert shares == pytest.approx({"first": 3 / 8, "second": 1 / 8}, abs=0.02)


def test_a_fit_divides_its_variance_as_the_noise_the_distance_and_the_shape_imply():
    observations = dwarf_mocks(200, error=0.05).observe(2).observations
    observations = replace(observations, tracer=no_tracer(), size=HalfLightRadius(250.0, 0.0))
    fixed = {name: 0.0 for name in DWARF.parameters(observations) if name.endswith("offset") or "orbits_" in name}
    fixed |= {"central_orbits": 0.0, "lambda_orbits": 1.0, "rs": 500.0, "inner_slope": 1.0}
    fixed |= {"foreground_odds": 0.0, "velocity_outlier_share": 0.0}
    setup = replace(DWARF, distance_error=8e3, priors=fixed).setup(observations, {})
    random = np.random.default_rng(0)
    states = posterior_of(setup).peak(random).draws(1000, random)[None]
    fit = summarise_fit(setup, states, 1, outline=Outline())
    shares, variance = fit["error_budget"][MASS], np.log(fit["chains"][MASS]).var()
    assert (shares["orbits"], shares["mass_profile"], sum(shares.values())) == (0, 0, pytest.approx(1))
    # A mass is in proportion to the distance, and to a variance that 200 stars measure to sqrt(2 / 200).
    assert shares["distance"] * variance == pytest.approx(0.1**2, 0.2)
    assert shares["data"] * variance == pytest.approx(2 / 200, 0.2)
    if_round = np.log(fit["if_spherical"][MASS]["p84"] / fit["if_spherical"][MASS]["p16"]) / 2
    assert shares["shape"] * variance == pytest.approx(variance - if_round**2, 0.2)
    assert fit["error_budget"]["distance"]["distance"] == pytest.approx(1, abs=0.01)
