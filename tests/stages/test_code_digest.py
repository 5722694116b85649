"""Which edits change the checksum of the code that computes, and so run every stored task again."""

import ast
import importlib
import inspect
import sys
from pathlib import Path

import pytest
from needs import slow
from small_systems import write_csv, write_shared_tables

from mpijeans.engine import Flow
from mpijeans.job.file import JobFile
from mpijeans.stages.code_digest import PACKAGE, code_counts, code_digest, file_counts
from mpijeans.stages.plan import Plan

TOY_PACKAGE = {
    "physics/halo.py": """
LABEL = "Halo mass"


class NoModelError(ValueError):
    def __init__(self):
        super().__init__("no model fits")


def task(radius):
    if radius < 0:
        raise ValueError(f"the radius {radius} is negative")
    return {LABEL: 2 * radius**SLOPE, "form": "cusped", "core": 0}


def size_fault(radius):
    return "It is too small." if radius < 1 else None


def halo_warnings(fit):
    return ["The halo is unresolved."]


def cooling_flow(radius):
    return 29 * radius
""",
    "physics/table.csv": "0.125",
    "stages/fit.py": "def fit_flow(radius): yield 31 * radius",
    "data/profiles.py": "def size(): return 41",
    "data/loading.py": "def read(): return 17",
    "job/file.py": "def check(file): file.fail('unknown key.')",
}


@pytest.fixture
def digest_after(tmp_path):
    """Gives the checksum of the toy package with one text replaced, and with any further files."""

    def digest(old="", new="", **more_files):
        assert not old or sum(text.count(old) for text in TOY_PACKAGE.values()) == 1
        for name, text in (TOY_PACKAGE | more_files).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text.replace(old, new))
        return code_digest.__wrapped__(tmp_path)

    return digest


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('f"the radius {radius} is negative"', '"negative radius"'),
        ("no model fits", "nothing fits"),
        ("It is too small", "It is tiny"),
        ("The halo is unresolved", "No halo is seen"),
        ("unknown key", "no such key"),
        ("return 17", "return 18"),
        ("31 * radius", "32 * radius"),
        ("    return 29 * radius", '    """A straight line."""\n    return (29*radius)  # It is steep.'),
    ],
)
def test_an_edit_that_no_task_can_see_does_not_count(digest_after, old, new):
    assert digest_after(old, new) == digest_after()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2 * radius", "2.0 * radius"),
        ('"core": 0', '"core": 0.0'),
        ("radius < 0", "radius <= 0"),
        ("raise ValueError", "raise TypeError"),
        ("Halo mass", "Dark mass"),
        ("cusped", "cored"),
        ("0.125", "0.25"),
        ("radius**SLOPE", "radius*SLOPE"),
        ("return 41", "return 42"),
        ("29 * radius", "30 * radius"),
    ],
)
def test_an_edit_that_a_task_can_see_counts(digest_after, old, new):
    assert digest_after(old, new) != digest_after()


@pytest.mark.parametrize("name", ["new.py", "new/deep/module.py", "stages/new.py"])
def test_a_new_function_counts_before_anything_uses_it(digest_after, name):
    assert digest_after() != digest_after(**{name: "def mass(radius) -> float: return radius"})


def statements(counted):
    """Every top-level statement of the files that count, with its file, that is `counted` or else that is not."""
    for path in PACKAGE.rglob("*.py"):
        if file_counts(place := path.relative_to(PACKAGE)):
            body = ast.parse(path.read_bytes()).body
            yield from ((place, each) for each in body if code_counts(each, place) == counted)


def test_none_of_our_own_warnings_count():
    counted = " ".join(ast.unparse(statement) for _, statement in statements(counted=True))
    for words in (
        *("Poor fit to the", "is too rigid for these data", "The dispersion is not resolved", "disagree on"),
        *("hardly guides a fit", "no such parameter", "widen the priors", "Did you mean", "error is not in these"),
    ):
        assert any(words in path.read_text() for path in PACKAGE.rglob("*.py")), words
        assert words not in counted


def test_no_code_that_counts_calls_a_function_that_does_not():
    """A trace misses the branches that its tasks do not take, and this test reads them all."""
    uncounted = {each.name for _, each in statements(counted=False) if isinstance(each, ast.FunctionDef)}
    for place, statement in statements(counted=True):
        called = {ast.unparse(node.func) for node in ast.walk(statement) if isinstance(node, ast.Call)}
        assert not uncounted & {name.rpartition(".")[2] for name in called}, place


def test_the_science_imports_only_code_that_counts():
    """A trace sees neither constants nor compiled kernels. The stages and the engine also hold code for rank 0."""
    for place, statement in statements(counted=True):
        if place.parts[0] in ("stages", "engine"):
            continue
        for node in ast.walk(statement):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("mpijeans"):
                source = Path(inspect.getfile(importlib.import_module(node.module))).relative_to(PACKAGE)
                assert file_counts(source) or node.module == "mpijeans.errors", (place, node.module)


EVERY_KIND_OF_TASK = """
[data.binned]
distance = "5kpc"
brightness = "brightness.csv"
dispersion = "dispersion.csv"

[data.stars]
stars = "stars.csv"
half_light_radius = "200pc"
distance = "80kpc"

[training.paper]
data = "binned"
tracer = "plummer"
coefficients = 5
samples = 5
lambdas = 5
ensemble = 1
steps = 100

[training.dwarf]
data = "stars"
system = "dwarf"
samples = 5
lambdas = 5
ensemble = 1

[fit]
paper = {data = "binned", tracer = "plummer", coefficients = 5, chains = 2, ess = 50, max_steps = 1}
cluster = {data = "binned", system = "cluster", chains = 2, ess = 50, max_steps = 1}
dwarf = {data = "stars", system = "dwarf", chains = 2, ess = 50, max_steps = 1}

[calibration.c]
fits = ["paper", "cluster"]
samples = 2
chains = 2
ess = 50
max_steps = 1
"""


def run_tracing_tasks(flow, called):
    """Run a flow here, and add to `called` the code of each Python function that its tasks call.

    Tracing is slow, and the tasks that a flow yields together are alike, so only the last of them is traced.
    """

    def run(item, traced):
        if isinstance(item, Flow):
            return run_tracing_tasks(item, called)
        if traced:
            sys.setprofile(lambda frame, event, argument: called.add(frame.f_code))
        try:
            return item.function(**item.arguments)
        finally:
            sys.setprofile(None)

    results = None
    while not flow.done:
        try:
            awaited = flow.generator.send(results)
        except StopIteration as end:
            flow.done, flow.kept = True, end.value
        else:
            results = [run(item, traced=item is awaited[-1]) for item in awaited]
    return flow.value


@slow
def test_every_function_that_real_tasks_call_is_counted(tmp_path):
    write_shared_tables(tmp_path, {"A": 4})
    stars = [[5 * number, (7 * number) % 23 - 11, 2] for number in range(1, 81)]
    write_csv(tmp_path / "stars.csv", [["R [pc]", "v [km/s]", "error [km/s]"], *stars])
    plan = Plan(JobFile(EVERY_KIND_OF_TASK, tmp_path / "job.toml"))
    called = set()
    for flow in (*plan.sweeps.values(), *plan.fits.values(), *plan.calibrations.values()):
        run_tracing_tasks(flow, called)
    ours = [code for code in called if Path(code.co_filename).is_relative_to(PACKAGE) and code.co_name != "<module>"]
    assert {"derive_seed", "fit_mock", "sweep_sample", "summarise_fit"} <= {code.co_name for code in ours}
    for code in ours:
        place = Path(code.co_filename).relative_to(PACKAGE)
        body = ast.parse((PACKAGE / place).read_bytes()).body
        # The code of a decorated function starts at its first decorator.
        statement = next(each for each in body if each.end_lineno >= code.co_firstlineno)
        assert file_counts(place) and code_counts(statement, place), code
