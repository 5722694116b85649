"""Catalogues that are fitted, with short chains."""

import json
import re
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from engine.harness import python_under
from needs import ROOT
from runs.command import Command
from small_systems import CLUSTER, CLUSTER_FLAGS, shortened, write_names, write_shared_tables

import mpijeans
from mpijeans.cli import main
from mpijeans.cli.catalogue_summary import describe_catalogue
from mpijeans.job import options
from mpijeans.stages import fit as fitting

ODD = 'ω "Cen"/1'
SCRIPT = """
import sys
from astropy import units
from astropy.table import QTable, Table
from small_systems import shortened
from mpi4py import MPI
import mpijeans
from mpijeans.job import options

options.system_tables = shortened(options.system_tables)
tables = {kind: Table.read(f"{kind}.csv") for kind in ("brightness", "dispersion")}
systems = QTable({"name": ["A", "B"], "distance": [4, -1] * units.kpc})
results = mpijeans.fit(catalogue=systems, system="cluster", tracer="plummer", out="out", **tables)
sys.stdout.write(f"rank {MPI.COMM_WORLD.rank}: {list(results.fits)} {list(results.failed)}\\n")
"""


@pytest.fixture(autouse=True)
def short_chains(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(options, "system_tables", shortened(options.system_tables))


def fit_all(folder, dispersions, out="out"):
    """The numbers of tasks that were run and reused, and each system's results."""
    write_shared_tables(folder, dispersions)
    done = CliRunner().invoke(
        main, ["fit", f"--catalogue={write_names(folder, dispersions)}", *CLUSTER_FLAGS, "--out", out]
    )
    assert done.exit_code == 0, done.output
    counts = tuple(map(int, re.search(r"Ran (\d+) tasks and reused (\d+)", done.output).groups()))
    return counts, json.loads((folder / out / "summary.json").read_text())["fits"]


def test_only_the_system_that_is_added_or_changed_is_run(tmp_path):
    (each, _), alone = fit_all(tmp_path, {ODD: 4})
    counts, added = fit_all(tmp_path, {"B": 5, ODD: 4})
    assert counts == (each, each)
    counts, changed = fit_all(tmp_path, {ODD: 4, "B": 10})
    assert counts == (each, each)
    counts, removed = fit_all(tmp_path, {"B": 10})
    assert counts == (0, each)
    assert alone[ODD] == added[ODD] == changed[ODD]
    assert removed == {"B": changed["B"]}
    before, after = (fits["B"]["posterior"]["mass_within_half_light"]["p50"] for fits in (added, changed))
    assert after / before == pytest.approx(4, rel=0.3)


def test_the_terminal_stays_short_and_names_the_unconverged_beyond_its_table():
    def fit(number):
        record = {"posterior": {}, "warnings": [], "ln_z": None, "training_converged": None, "converged": number < 999}
        return mpijeans.Fit(f"NGC {number}", record | {"upper_limits": []}, {"warnings": []})

    text = describe_catalogue(SimpleNamespace(fits={f"NGC {number}": fit(number) for number in range(1000)}))
    assert len(text.splitlines()) < 50
    assert "UNCONVERGED: NGC 999" in text


def test_a_failed_fit_is_named_and_the_others_finish(tmp_path, monkeypatch):
    def sample(setup, target, label, seed, real=fitting.sample):
        if label == "B":
            raise ArithmeticError("no finite start")
        return (yield from real(setup, target, label, seed))

    monkeypatch.setattr(fitting, "sample", sample)
    write_shared_tables(tmp_path, {"A": 4, "B": 5})
    with pytest.warns(UserWarning, match="is in results.failed"):
        results = mpijeans.fit(catalogue=write_names(tmp_path, "ABC"), out="out", **CLUSTER)
    assert (results.job["catalogue"], list(results.fits), sorted(results.failed)) == (True, ["A"], ["B", "C"])
    assert "no finite start" in results.failed["B"]
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["failed"], summary["complete"]) == (results.failed, False)
    again = CliRunner().invoke(main, ["run", "out/job.toml", "--out", "out"])
    assert again.exit_code == 1
    assert re.search(r"C failed: .*B failed: .*no finite start.*Ran 0 tasks", again.output, re.DOTALL)


def test_tables_in_memory_are_fitted_under_mpiexec_and_can_be_resumed(tmp_path):
    write_shared_tables(tmp_path, {"A": 4, "B": 5})
    script = f"import sys; sys.path.append({str(ROOT / 'tests')!r})" + SCRIPT
    done = Command([*python_under("mpich", 2), "-c", script], tmp_path).finish()
    assert done.status == 0
    assert 'row 2, column "distance"' in done.stderr
    assert sorted(done.stdout.splitlines()) == [f"rank {rank}: ['A'] ['B']" for rank in range(2)]
    for kind in ("brightness", "dispersion"):
        (tmp_path / f"{kind}.csv").unlink()
    again = CliRunner().invoke(main, ["run", "out/job.toml", "--out", "out"])
    assert "Ran 0 tasks" in again.output
