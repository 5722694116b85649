"""Which models are ranked against each other, and with what verdict."""

import pytest

from mpijeans import Fit, Results
from mpijeans.report import ranking_table
from mpijeans.report.terminal import describe_results

ABSOLUTE = {"penalty": "absolute", "hyperprior": {"alpha": 8.0, "beta": 49.0}}


@pytest.fixture
def measured(make_fit):
    def make(name, ln_z, error=0.1, **changes):
        evidence = {"ln_z": ln_z, "ln_z_error": error, "evidence_sampler": "dynesty"}
        return make_fit(name, **evidence | {"evidence_converged": True} | changes)

    return make


def verdicts(*fits, **options):
    return {row["Fit"]: row["Verdict"] for row in ranking_table(fits, **options).rows}


@pytest.mark.parametrize(
    ("gap", "grade"), [(1.2, "substantial"), (2.4, "strong"), (3.5, "very strong"), (4.7, "decisive")]
)
def test_gaps_are_graded_on_jeffreys_scale(measured, gap, grade):
    found = verdicts(measured("low", -10 - gap), measured("high", -10))
    assert found == {"high": "preferred", "low": f"disfavoured ({grade})"}


@pytest.mark.parametrize(("gap", "error"), [(1.0, 0.01), (5.0, 2.0)])
def test_a_small_or_uncertain_difference_is_inconclusive(measured, gap, error):
    found = verdicts(measured("high", 0, error), measured("low", -gap, error))
    assert found == {"high": "best, but inconclusive", "low": "inconclusive"}


@pytest.mark.parametrize(
    ("shared", "difference"),
    [
        ({}, {"data": "other"}),
        ({}, {"constraints": False}),
        ({}, ABSOLUTE),
        ({}, {"penalty": "relative"}),
        ({"penalty": "relative"}, ABSOLUTE),
        ({}, {"ln_z": None}),
        (ABSOLUTE, {"hyperprior": {"alpha": 8.0, "beta": 50.0}}),
        (ABSOLUTE, {"curvature_weight": 0.5}),
        (ABSOLUTE, {"coefficient_limit": 1.0}),
        (ABSOLUTE | {"hyperprior": None, "priors": {"lambda": 1.0}}, {"priors": {"lambda": [1.0, 2.0]}}),
    ],
)
def test_only_comparable_evidences_are_ranked(measured, shared, difference):
    first = measured("first", 0, **shared)
    assert verdicts(first, measured("second", -20, **shared))["first"] == "preferred"
    second = measured("second", **{"ln_z": -20} | shared | difference)
    assert set(verdicts(first, second).values()) == {"nothing to compare with"}


@pytest.mark.parametrize("fault", [{"converged": False}, {"evidence_converged": False}, {"training_converged": False}])
def test_an_unconverged_leader_leaves_no_model_preferred(measured, fault):
    found = verdicts(measured("leader", 9, **fault), measured("second", 0), measured("third", -9))
    assert found["leader"].startswith("UNCONVERGED")
    assert found["second"] == "best of the converged"


def test_bic_ranks_by_half_its_difference_and_ignores_the_penalised_variant(make_fit):
    found = verdicts(make_fit("a", bic=100, bic_with_penalty=900), make_fit("b", bic=105, bic_with_penalty=0))
    assert found == {"a": "preferred", "b": "disfavoured (strong)"}


def test_bic_does_not_judge_smoothing(make_fit):
    found = verdicts(make_fit("a", bic=100), make_fit("b", bic=105, penalty="relative"))
    assert set(found.values()) == {"nothing to compare with"}


def test_bic_can_be_asked_for(measured):
    fits = measured("a", 0, bic=120), measured("b", -9, bic=100)
    assert verdicts(*fits)["a"] == verdicts(*fits, by_bic=True)["b"] == "preferred"


def test_notes_say_what_the_papers_prior_implies(measured, record):
    plain, smoothed = measured("plain", -48), measured("smoothed", -16, penalty="relative")
    apart, together = (" ".join(ranking_table(fits).notes) for fits in ([plain, smoothed], [plain, measured("b", 0)]))
    assert "rho0^n" in apart and "among themselves" not in apart
    assert "rho0^n" in together and "among themselves" in together
    assert "rho0^n" not in " ".join(ranking_table([smoothed]).notes)
    record["fits"] = {fit.name: dict(fit) for fit in (plain, smoothed)}
    assert "Do not compare ln Z" in describe_results(Results(record))


@pytest.mark.parametrize("by_bic", [False, True])
def test_flexible_fits_are_ranked_by_evidence_among_their_own_kind(flexible, measured, by_bic):
    def dwarf(name, ln_z, **changes):
        evidence = {"data": "cluster", "ln_z": ln_z, "ln_z_error": 0.1, "evidence_converged": True}
        return Fit(name, flexible["fits"]["dwarf"] | evidence | changes, flexible["data"]["dwarf"])

    rivals = dwarf("nfw", -3, halo="nfw"), dwarf("burkert", 0, halo="burkert")
    strangers = dwarf("cluster", 50, system="cluster"), dwarf("other", 50, data="other"), measured("paper", 50)
    found = verdicts(*rivals, *strangers, by_bic=by_bic)
    assert (found.pop("burkert"), found.pop("nfw")) == ("preferred", "disfavoured (strong)")
    assert set(found.values()) == {"nothing to compare with"}
    found = verdicts(*rivals, dwarf("gnfw", None), by_bic=by_bic)
    assert (found["burkert"], found["gnfw"]) == ("best of the measured", "no evidence measured: not ranked")
