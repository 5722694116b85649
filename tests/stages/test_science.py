"""Whole jobs, against figures found by others."""

import json
import subprocess

import numpy as np
import pytest
from launching import MPIJEANS, mpiexec
from needs import ROOT, public_data, require, slow

import mpijeans
from mpijeans.inference.multinest import find_multinest

EVIDENCE_JOB = """
[mock.m]
parameters = {w0 = 5, rho0 = 200, rc = 5, mass_to_light = 2}

[fit.f]
data = "m"
coefficients = 5
priors = {w0 = 5, rc = 5, rho0 = [50, 800], mass_to_light = [0.5, 8]}
ess = 100
evidence = true
live_points = 100
"""


@slow
def test_the_papers_trainings_agree_with_an_independent_code(tmp_path):
    trainings = mpijeans.run(ROOT / "jobs/train.toml", tmp_path).trainings
    for name, percentiles in {"isotropic": [1.17, 1.36, 1.85], "osipkov-merritt": [0.46, 0.63, 1.17]}.items():
        estimates = np.array(trainings[name]["lambda_est"])
        shares = np.array([0.16, 0.5, 0.84])
        # Both sides are samples of about 30.
        error = np.sqrt(2 * shares * (1 - shares) / 30)
        assert np.all(np.abs(np.mean(estimates[:, None] < percentiles, axis=0) - shares) < 2.5 * error)
        assert trainings[name]["converged"]


def test_multinest_runs_under_mpiexec_and_dynesty_takes_over_without_it(tmp_path, monkeypatch):
    require(find_multinest(), "MultiNest")
    (tmp_path / "job.toml").write_text(EVIDENCE_JOB)
    subprocess.run([*mpiexec(2), MPIJEANS, "run", tmp_path / "job.toml", "--out", tmp_path], check=True)
    first = json.loads((tmp_path / "summary.json").read_text())["fits"]["f"]
    monkeypatch.setenv("MPIJEANS_MULTINEST", "absent.so")
    second = mpijeans.run(tmp_path / "job.toml", tmp_path).fits["f"]
    assert (first["evidence_sampler"], second["evidence_sampler"]) == ("multinest", "dynesty")
    assert first["ln_z"] == pytest.approx(second["ln_z"], abs=3 * np.hypot(first["ln_z_error"], second["ln_z_error"]))


@slow
def test_m55_has_about_its_published_mass(tmp_path):
    tables = {kind: public_data(f"clusters/m55-{kind}.csv") for kind in ("brightness", "dispersion")}
    results = mpijeans.fit(**tables, distance="5.3kpc", extinction=0.25, out=tmp_path)
    assert list(results.fits) == ["smoothed", "unsmoothed"]
    for fit in results.fits.values():
        assert fit["converged"]
        # An independent fit of an isotropic King model to these files gives 1.63e5.
        assert fit["posterior"]["stellar_mass"]["p50"] == pytest.approx(1.63e5, 0.1)
        assert not any(warning.startswith("Poor fit") for warning in fit["warnings"])
    again = mpijeans.run(tmp_path / "job.toml", tmp_path)
    assert again.fits["smoothed"]["posterior"] == results.fits["smoothed"]["posterior"]


@slow
@pytest.mark.parametrize(
    ("name", "distance", "extinction", "mass"), [("m55", "5.3kpc", 0.25, 1.87e5), ("47tuc", "4.43kpc", 0.12, 7.61e5)]
)
def test_the_cluster_models_interval_holds_the_n_body_mass(name, distance, extinction, mass, tmp_path):
    tables = {kind: public_data(f"clusters/{name}-{kind}.csv") for kind in ("brightness", "dispersion")}
    fit = mpijeans.fit(**tables, system="cluster", distance=distance, extinction=extinction, out=tmp_path).fits[
        "flexible"
    ]
    found = fit["posterior"]["total_mass"]
    assert (fit.status, fit["warnings"]) == ("converged", [])
    assert found["p2.5"] < mass < found["p97.5"] < 1.6 * found["p2.5"]


def test_a_simulated_dwarf_is_weighed_from_its_stars(tmp_path):
    """A Plummer sphere in a field of background stars, with velocities drawn from its closed-form dispersion."""
    random, scale, mass = np.random.default_rng(0), 200.0, 2e7
    share = random.uniform(0, 100 / 101, 4000)
    radius = scale * np.sqrt(share / (1 - share))
    field = 10 * scale * np.sqrt(random.random(2000))
    np.savetxt(tmp_path / "positions.csv", np.r_[radius, field], header="R [pc]", comments="")
    variance = 3 * np.pi / 64 * 4.300917e-3 * mass / np.hypot(radius, scale)
    stars = np.column_stack([radius, random.normal(50, np.sqrt(variance + 4)), np.full(4000, 2)])
    np.savetxt(tmp_path / "stars.csv", stars[:1500], delimiter=",", header="R [pc],v [km/s],error [km/s]", comments="")
    (tmp_path / "job.toml").write_text(
        '[data.d]\nstars = "stars.csv"\npositions = "positions.csv"\n'
        '[fit.f]\ndata = "d"\ntracer = "plummer"\npenalty = "relative"\npriors = {lambda = 0.5}\nmass_at = "0.2kpc"\n'
    )
    found = mpijeans.run(tmp_path / "job.toml", tmp_path).fits["f"]["posterior"]
    truths = {"rc": scale, "stellar_mass": mass, "mass_at_radius": mass / 2**1.5, "background": 20 / np.pi / scale**2}
    for name, truth in truths.items():
        deviation = (found[name]["p84"] - found[name]["p16"]) / 2
        assert abs(found[name]["p50"] - truth) < 3 * deviation < 0.3 * truth, name
