"""A bad job is refused before any work, with the file, the place and the cause."""

import subprocess
import sys
from pathlib import Path

import pytest
from needs import ROOT

from mpijeans import InputError
from mpijeans.components.halo import HALOS, SCALE_RADIUS, Halo
from mpijeans.job.checks import CheckedJob
from mpijeans.job.file import JobFile
from mpijeans.stages.plan import Plan

MOCK = "[mock.m]\nparameters = {w0 = 5, rho0 = 200, rc = 5, mass_to_light = 2}\n"
FIT = MOCK + '[fit.f]\ndata = "m"\n'
TRAINING = '[training.t]\ndata = "m"\n'


def plan(text):
    return Plan(JobFile(text, Path("my.toml")))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("seed = = 1", ["not valid TOML", "line 1"]),
        ("seed = 1", ["nothing to do"]),
        ("sead = 1\n" + FIT, ["line 1, sead", "Did you mean seed?"]),
        ("format = 2\n" + FIT, ["format", "must be 1"]),
        (FIT + "coeficients = 7", ["line 5, fit.f.coeficients", "Did you mean coefficients?"]),
        (FIT + 'coefficients = "7"', ["fit.f.coefficients", "integer"]),
        (FIT + "coefficients = [7, 7]", ["two models have the name f-7-none"]),
        (FIT + "coefficients = 3", ["order 5 needs at least 4"]),
        (FIT + "coefficients = 500", ["40", "limit"]),
        (FIT + "ess = true", ["fit.f.ess", "integer"]),
        (FIT + 'halo = "NFW"', ["fit.f.halo", "none, nfw, gnfw"]),
        (FIT + 'evidence = "polychord"', ["fit.f.evidence", "multinest"]),
        (FIT + "massless = true", ["needs a halo"]),
        (FIT + 'mass_at = "100"', ["fit.f.mass_at", "unit"]),
        (FIT + "priors = {w0 = [1, 13]}", ["fit.f.priors.w0", "between 1 and 12"]),
        (FIT + "priors = {rc = [5, 1]}", ["fit.f.priors.rc", "rise"]),
        (FIT + "priors = {rc = [0, 1]}", ["fit.f.priors.rc", "between"]),
        (FIT + "priors = {rc = nan}", ["fit.f.priors.rc"]),
        (FIT + "priors = {rho_s = 1}", ["no such parameter"]),
        (FIT + 'penalty = "relative"', ["needs either a hyperprior or priors.lambda"]),
        (FIT + 'hyperprior = "t"\n' + TRAINING, ["no penalty is chosen"]),
        (FIT + 'penalty = "absolute"\nhyperprior = "t"\n' + TRAINING, ["trained for the relative penalty"]),
        (FIT + 'penalty = "relative"\nhyperprior = "t"\ncurvature_weight = 0.75\n' + TRAINING, ["weight = 0.25"]),
        (FIT + 'penalty = "relative"\nhyperprior = "tt"\n' + TRAINING, ["no training named 'tt'", "mean t?"]),
        (FIT + 'penalty = "relative"\nhyperprior = {alpha = 2, bta = 1}', ["hyperprior.bta", "mean beta?"]),
        (FIT + 'penalty = ["absolute", "relative"]', ["its own lambda"]),
        (MOCK + "[fit.f]\ncoefficients = 7", ["line 3, fit.f", "data is missing"]),
        (MOCK + '[fit]\ndata = "m"', ["[fit.NAME]"]),
        (MOCK + '[fit.f]\ndata = "n"', ["no data or mock named 'n'"]),
        (FIT.replace(", rc = 5", ""), ["mock.m.parameters", "missing for rc"]),
        (MOCK + "outer_radius = 100\n" + TRAINING, ["ends at 53.49 pc"]),
        (MOCK + 'anisotropy = {kind = "osipkov-merritt"}\n' + TRAINING, ["takes amplitude and scale"]),
        (MOCK + 'anisotropy = {kind = "constant", amplitude = 1}\n' + TRAINING, ["below 1"]),
        (MOCK + TRAINING + "lambda_range = [2, 1]", ["training.t.lambda_range", "rise"]),
        (MOCK + TRAINING + 'halo = "nfw"', ["mock's own system"]),
        (MOCK + TRAINING + '[training.p]\npool = ["t", "t"]', ["distinct"]),
        (MOCK + TRAINING + '[training.p]\npool = ["t"]\nsamples = 9', ["training.p.samples", "no other key"]),
        (FIT + '[calibration.c]\nfits = "g"', ["no fit named 'g'"]),
        ('[data.d]\nstars = "absent.csv"\n[fit.f]\ndata = "d"', ["data.d", "absent.csv"]),
    ],
)
def test_a_fault_is_named(text, words):
    with pytest.raises(InputError) as caught:
        plan(text)
    assert all(word in str(caught.value) for word in ["my.toml", *words]), caught.value


def test_a_job_that_demands_multinest_says_how_to_get_it(monkeypatch, tmp_path):
    monkeypatch.setenv("MPIJEANS_MULTINEST", str(tmp_path / "absent.so"))
    with pytest.raises(InputError, match="conda-forge"):
        plan(FIT + 'evidence = "multinest"')


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_job_from_a_windows_editor_is_read(tmp_path, encoding):
    (tmp_path / "job.toml").write_text(FIT, encoding, newline="\r\n")
    assert JobFile.read(tmp_path / "job.toml").parse() == JobFile(FIT).parse()


def test_a_grid_names_its_models():
    grid = 'coefficients = [5, 6]\npenalty = ["none", "absolute"]\nhyperprior = {alpha = 8, beta = 49}'
    assert list(plan(FIT + grid).fits) == ["f-5-none", "f-6-none", "f-5-absolute", "f-6-absolute"]


@pytest.mark.parametrize("path", sorted(ROOT.glob("jobs/*.toml")), ids=lambda path: path.name)
def test_every_shipped_job_is_valid(path):
    assert Plan(JobFile.read(path)).flows


@pytest.mark.parametrize(
    ("table", "dimensions"),
    [
        ("osipkov-merritt", [9, 10]),
        ("osipkov-merritt-penalised", [12, 13]),
        ("sinusoidal", [9, 10]),
        ("sinusoidal-penalised", [12, 13]),
        ("nfw", [10, 11]),
        ("nfw-penalised", [13, 14, 15, 16]),
        ("nfw-29", [14, 15, 16, 17, 18]),
    ],
)
def test_the_papers_models_have_its_dimensions(table, dimensions):
    file = JobFile.read(ROOT / "jobs/paper.toml")
    candidates = CheckedJob(file.parse(), file, lambda: "libmultinest.so").candidates[table]
    assert [each.untrained_setup().dimensions + len(each.hyperpriors) for each in candidates] == dimensions


@pytest.mark.parametrize("table", ["fit.f", "training.t"])
@pytest.mark.parametrize("closure", ["", 'system = "dwarf"'])
def test_a_halo_that_cannot_be_fitted_is_refused_with_its_place(monkeypatch, table, closure):
    class Unfit(Halo):
        name = "unfit"
        declared = (SCALE_RADIUS,)

    monkeypatch.setitem(HALOS, "unfit", Unfit())
    data = '[data.d]\ndistance = "5kpc"\nbrightness = "brightness.csv"\ndispersion = "dispersion.csv"\n'
    text = f'{data}[{table}]\ndata = "d"\nhalo = "unfit"\n{closure}'
    with pytest.raises(InputError, match=rf"job\.toml, line 7, {table}\.halo: The halo Unfit lists rs in `declared`"):
        Plan(JobFile(text, ROOT / "tests/stored/format-1/job.toml"))


def test_what_inspect_and_help_import_loads_no_model():
    code = "import sys, mpijeans.job.file, mpijeans.job.flags; assert not {'numba', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
