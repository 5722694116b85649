"""A user's modules, priors, quantities and hand-built models, as far as the plan. No test here runs a chain."""

import re
import sys

import numpy as np
import pytest
from astropy import units as u
from flexible_examples import KM_S
from small_systems import write_names, write_shared_tables

import mpijeans
from mpijeans import InputError, Model
from mpijeans import components as parts
from mpijeans.components.component import EXTRAS
from mpijeans.components.halo import HALOS
from mpijeans.engine import Task, content_hash, user_modules
from mpijeans.engine.ranks.pool import pack, unpack
from mpijeans.job.file import JobFile
from mpijeans.job.options import PythonArguments
from mpijeans.quantities import QUANTITIES
from mpijeans.stages.plan import Plan
from mpijeans.stages.run import plan_job

MODULE = """from mpijeans.components import Halo, register

@register
class Own(Halo):
    name = "own"

    def density(self, radius, shape):
        return 1 / (radius * (1 + radius) ** 3)
"""
DWARF = {"system": "dwarf", "brightness": "brightness.csv", "dispersion": "dispersion.csv"}
SURVEY = mpijeans.survey("dwarf", 250 * u.pc, 9 * KM_S, 30)
VALUES = {"rc": 250, "halo_mass": 2e7, "rs": 800}
FIXED = {"tracer_density": 1e-5, "background": 0, "foreground_odds": 1e-6, "systemic_velocity": 0}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with tables and a module. Whatever a test registers is forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(user_modules, "_loaded", {})
    write_shared_tables(tmp_path, {"A": 4})
    (tmp_path / "mine.py").write_text(MODULE)
    before = [(registry, dict(registry)) for registry in (HALOS, EXTRAS, QUANTITIES)]
    yield tmp_path
    sys.modules.pop("mine", None)
    for registry, entries in before:
        registry.clear()
        registry.update(entries)


@pytest.fixture
def model():
    return Model([parts.Plummer(), parts.NFW()], SURVEY, FIXED)


def recipe(plan):
    return plan.models[-1]


def test_a_saved_job_loads_its_module_and_an_edit_changes_its_tasks(folder, monkeypatch):
    plan = plan_job(DWARF | {"modules": ("mine",), "halo": "own"})
    before = content_hash(recipe(plan))
    monkeypatch.chdir("/")
    assert content_hash(recipe(Plan(JobFile(plan.file.text)))) == before
    (folder / "mine.py").write_text(MODULE.replace("** 3", "** 4"))
    edited = recipe(Plan(JobFile(plan.file.text)))
    assert content_hash(edited) != before
    assert edited.halo.density(1.0, 0) == 1 / 16


def test_a_catalogue_takes_modules_and_priors(folder):
    flags = {"modules": ("mine.py",), "halo": "own", "priors": ("rs=10,20",)}
    plan = plan_job(DWARF | flags | {"catalogue": write_names(folder, ["A"])})
    assert (recipe(plan).halo.name, recipe(plan).priors) == ("own", {"rs": (10, 20)})


def test_a_process_that_cannot_see_the_file_gets_its_text_with_the_tasks(folder):
    halo = recipe(plan_job(DWARF | {"modules": ("mine.py",), "halo": "own"})).halo
    packed = pack([Task(dict, {"halo": halo}, "fit", "task", 1.0)])
    (folder / "mine.py").unlink()
    del sys.modules["mine"], user_modules._loaded["mine"]
    (task,) = unpack(packed)
    assert task.arguments["halo"].density(1.0, 0) == 1 / 8


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("mine.py", "x = 1\ndef f(:\n", "mine.py, line 2: SyntaxError"),
        ("mine.py", "import json\n\njson.loads('')\n", "mine.py, line 3: JSONDecodeError"),
        ("mine.py", "raise SystemExit(3)\n", "mine.py, line 1: SystemExit"),
        ("mine.py", MODULE.replace('name = "own"', ""), "line 3: InputError: register takes"),
        ("json.py", "", "has the name of another module"),
        ("absent.py", None, "cannot read"),
        ("absent", None, "No module named 'absent'"),
    ],
)
def test_a_bad_module_is_named(folder, name, text, words):
    if text is not None:
        (folder / name).write_text(text)
    with pytest.raises(InputError, match="job.toml, line 2, modules: .*" + re.escape(words)):
        JobFile(f'seed = 1\nmodules = ["{name}"]\n', folder / "job.toml").parse()


@pytest.mark.parametrize(
    "priors",
    [
        ("rs=100,2e3", "inner_slope = 1"),
        ("rs=0.1kpc, 2 kpc", "inner_slope=1"),
        {"rs": [0.1, 2] * u.kpc, "inner_slope": 1 * u.one},
        {"rs": (100 * u.pc, 2 * u.kpc), "inner_slope": np.int64(1)},
    ],
)
def test_priors_may_be_flags_or_quantities(folder, priors):
    plan = plan_job(PythonArguments(DWARF | {"priors": priors}, folder).as_options())
    assert recipe(plan).priors == {"rs": (100, 2000), "inner_slope": 1}


def test_the_papers_training_and_fits_all_take_the_priors():
    plan = plan_job(DWARF | {"system": None, "priors": ("rc=0.001kpc,0.01kpc",)})
    assert [getattr(each, "recipe", each).priors for each in plan.models[2:]] == [{"rc": (1, 10)}] * 3


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        (("rs",), "cannot read 'rs'"),
        (("rs=1,2,3",), "cannot read"),
        (("rs=1", "rs=2"), "given twice"),
        (("r_s=1",), "Did you mean rs?"),
        (("rs=1km/s",), "not convertible"),
        (("rs=2kpc,100pc",), "rise from low to high"),
    ],
)
def test_a_bad_prior_is_named(priors, words):
    with pytest.raises(InputError, match=re.escape(words)):
        plan_job(DWARF | {"priors": priors})


def test_a_models_priors_keep_their_units():
    prior = Model([parts.Plummer(), parts.NFW()], SURVEY, {"rs": [0.1, 2] * u.kpc}).parameters["rs"].prior
    assert (prior.low, prior.high) == (100, 2000)


@pytest.mark.parametrize(
    "option", [{"system": "dwarf"}, {"halo": "nfw"}, {"priors": {"rs": 1}}, {"ellipticity": 0.0}, {"calibrate": 5}]
)
def test_an_option_that_contradicts_a_model_is_refused(folder, model, option):
    with pytest.raises(InputError, match=f"{next(iter(option))}: it cannot go with `model`"):
        mpijeans.fit(model=model, out=folder / "out", serial=True, **option)
    assert not (folder / "out").exists()


def test_the_job_of_a_model_is_only_a_record(folder, model):
    plan = plan_job({"mass_at": "0.1 kpc", "seed": 4}, model)
    assert (plan.job.seed, recipe(plan).given.mass_at) == (4, 100)
    assert "placeholders" in plan.datasets["system"].warnings[0]
    with pytest.raises(InputError, match="built in Python"):
        Plan(JobFile(plan.file.text, folder / "job.toml"))


def test_a_users_quantity_is_converted_and_enters_the_plan(model):
    def declare(factor):
        mpijeans.quantity("d", "kpc", "Diameter", name="diameter")(lambda each: factor * each.values["rs"] * u.pc)
        return content_hash(plan_job({}, model).models)

    assert declare(3) != declare(2) == declare(2)
    assert u.allclose(model.quantities(VALUES)["diameter"], 1.6 * u.kpc)


@pytest.mark.parametrize(
    ("unit", "name", "words"),
    [
        ("pc", "half_light_radius", "already"),
        ("pc", "rs", "name of a parameter"),
        ("furlongs per Msun", "own", "astropy cannot read"),
        ("pc", "own", "one number for each draw"),
    ],
)
def test_a_bad_quantity_is_named(model, unit, name, words):
    with pytest.raises(InputError, match=words):
        mpijeans.quantity("q", unit, "Label", name=name)(lambda each: each.mass(each.at(1.0)))
        model.quantities(VALUES)


def test_a_symbol_that_would_break_the_report_is_refused_before_the_fit(model):
    mpijeans.quantity("$M$", "", "Label", name="own")(lambda each: None)
    with pytest.raises(InputError, match="cannot draw"):
        plan_job({}, model)


def test_dir_lists_every_public_name():
    assert {*mpijeans.__all__, "components", "report", "quantity", "__version__"} <= set(dir(mpijeans))
    assert all(hasattr(mpijeans, name) for name in dir(mpijeans))
