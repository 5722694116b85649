"""Which edits change the checksum of the code that computes, and so run every stored task again."""

import sys
from pathlib import Path

import pytest
from small_systems import write_csv, write_shared_tables

from mpijeans.engine import Flow
from mpijeans.job.file import JobFile
from mpijeans.stages.code_digest import PACKAGE, CountedCode, code_digest
from mpijeans.stages.plan import Plan

TOY_PACKAGE = {
    "physics/halo.py": """
import warnings
from mpijeans.data import trend
from mpijeans.data import tools
from mpijeans.data.shapes import Profile

ADVICE = "Use a wider prior."
LABEL = "Halo mass"


class NoModelError(ValueError):
    def __init__(self):
        super().__init__("no model fits")


def task(profile: Profile, radius):
    from mpijeans.data.late import shift

    assert radius < 900, "far too large"
    if radius < 0:
        raise ValueError(f"the radius {radius} is negative. " + ADVICE)
    warnings.warn("this is slow")
    return {LABEL: 2 * trend(radius) + shift() + tools.offset(), "form": form(), "rule": RULES}


def form() -> str:
    return "cusped"


def fault(radius) -> str | None:
    return "It is too small." if radius < 1 else None


def halo_warnings(fit) -> list[str]:
    return ["The halo is unresolved."]


def flow(radius) -> Generator[int, int, int]:
    yield 31 * radius


RULES = [task, halo_warnings]
""",
    "physics/table.csv": "0.125",
    "data/__init__.py": "from mpijeans.data.binning import read, trend",
    "data/binning.py": """
SLOPE = 1.5
SCALES = {}
SCALES["pc"] = 1.0


def trend(radius):
    return _power(radius) * SCALES["pc"]


def _power(radius):
    return radius**SLOPE


def read(path, notes):
    notes.append("A row was dropped.")
    return 17
""",
    "data/shapes.py": "class Profile:\n    inner: 'Core'\nclass Core:\n    def size(self): return 41",
    "data/late.py": "def shift(): return 43",
    "data/tools.py": "def offset(): return 47",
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
        ('f"the radius {radius} is negative. " + ADVICE', '"negative radius"'),
        ("Use a wider prior", "Widen the prior"),
        ("no model fits", "nothing fits"),
        ("far too large", "too large"),
        ("this is slow", "be patient"),
        ("It is too small", "It is tiny"),
        ("The halo is unresolved", "No halo is seen"),
        ("A row was dropped", "One row is unused"),
        ("unknown key", "no such key"),
        ("return 17", "return 18"),
        ("31 * radius", "32 * radius"),
        ("    return radius**SLOPE", '    """A power law."""\n    return (radius ** SLOPE)  # It is steep.'),
    ],
)
def test_an_edit_that_no_task_can_see_does_not_count(digest_after, old, new):
    assert digest_after(old, new) == digest_after()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2 * trend", "2.0 * trend"),
        ("radius < 0", "radius <= 0"),
        ("radius < 900", "radius < 901"),
        ("raise ValueError", "raise TypeError"),
        ("Halo mass", "Dark mass"),
        ("cusped", "cored"),
        ("0.125", "0.25"),
        ("SLOPE = 1.5", "SLOPE = 2.5"),
        ("radius**SLOPE", "radius*SLOPE"),
        ('SCALES["pc"] = 1.0', 'SCALES["pc"] = 2.0'),
        ("return 41", "return 42"),
        ("return 43", "return 44"),
        ("return 47", "return 48"),
        ("import read, trend", "import read as trend"),
    ],
)
def test_an_edit_that_a_task_can_see_counts(digest_after, old, new):
    assert digest_after(old, new) != digest_after()


@pytest.mark.parametrize("name", ["new.py", "new/deep/module.py", "stages/new.py"])
def test_a_new_function_counts_before_anything_uses_it(digest_after, name):
    assert digest_after() != digest_after(**{name: "def mass(radius) -> float: return radius"})


@pytest.mark.parametrize(
    ("task", "old"),
    [
        ("def task(closure): return closure.warnings()", "The halo is unresolved"),
        (
            "from mpijeans.physics.halo import halo_warnings\ndef task(): return halo_warnings(0)",
            "The halo is unresolved",
        ),
        ("from mpijeans.physics.halo import fault\ndef task(): return fault(0)", "It is too small"),
        ("from mpijeans.data import read as load\ndef task(): return load(0, [])", "A row was dropped"),
        ("import mpijeans.job.file\ndef task(): return mpijeans.job.file.check(0)", "unknown key"),
    ],
)
def test_text_counts_once_a_task_uses_it(digest_after, task, old):
    assert digest_after(old, "other words", **{"new.py": task}) != digest_after(**{"new.py": task})


def test_none_of_our_own_warnings_count():
    counted = " ".join(text for module in CountedCode(PACKAGE).modules.values() for text in module.counted.values())
    for words in (
        *("Poor fit to the", "is too rigid for these data", "The dispersion is not resolved", "run in streaks"),
        *("hardly guides a fit", "no such parameter", "widen the priors", "conda install", "Did you mean"),
    ):
        assert any(words in path.read_text() for path in PACKAGE.rglob("*.py")), words
        assert words not in counted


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


def test_every_function_that_real_tasks_call_is_counted(tmp_path):
    write_shared_tables(tmp_path, {"A": 4})
    stars = [[5 * number, (7 * number) % 23 - 11, 2] for number in range(1, 81)]
    write_csv(tmp_path / "stars.csv", [["R [pc]", "v [km/s]", "error [km/s]"], *stars])
    plan = Plan(JobFile(EVERY_KIND_OF_TASK, tmp_path / "job.toml"))
    called = set()
    for flow in (*plan.sweeps.values(), *plan.fits.values(), *plan.calibrations.values()):
        run_tracing_tasks(flow, called)
    modules = CountedCode(PACKAGE).modules
    ours = [code for code in called if Path(code.co_filename).is_relative_to(PACKAGE) and code.co_name != "<module>"]
    assert {"derive_seed", "fit_mock", "sweep_sample", "summarise_fit"} <= {code.co_name for code in ours}
    for code in ours:
        place = Path(code.co_filename).relative_to(PACKAGE.parent).with_suffix("")
        module = modules[".".join(place.parts).removesuffix(".__init__")]
        # The code of a decorated function starts at its first decorator.
        statement = next(each for each in module.statements if each.end_lineno >= code.co_firstlineno)
        assert statement in module.counted, code
