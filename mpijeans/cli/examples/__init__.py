"""The files with which a user starts: `init` writes a job, and `example` adds mock tables and their truth.

`cluster` and `dwarfs` make up the systems and observe them, and `tables` turns the numbers into text. The job of each
example is the TOML file of its name. This file imports nothing heavy, so that `init` is instant.
"""

import os
import shlex
from pathlib import Path

from mpijeans.errors import InputError

KINDS = ("cluster", "dwarf", "catalogue")
_SEED = 0
_HERE = Path(__file__).parent


def write_starter(folder: Path) -> str:
    """Write the starter job in `folder`, and return what to tell the user."""
    _write_new(folder, {"job.toml": (_HERE.parents[1] / "starter.toml").read_text()})
    job = folder / "job.toml"
    return f"Wrote {job}. Run it with: {_command('run', job, '--out', folder / 'results')}"


def write_example(kind: str, folder: Path) -> str:
    """Write the example of one of KINDS in `folder`, and return what to tell the user."""
    files = example_files(kind)
    _write_new(folder, files)
    job, results = folder / "job.toml", folder / "results"
    inspect, fit = _command("inspect", job), _command("run", job, "--out", results)
    if kind == "catalogue":
        data = "--catalogue", folder / "dwarfs.csv", "--stars", folder / "stars.csv"
        inspect, fit = _command("inspect", *data), _command("fit", "--system", "dwarf", *data, "--out", results)
    lines = [f"Wrote {', '.join(files)} in {folder}.", "See how the tables are read, fit them, and draw the results:"]
    lines += [f"    {step}" for step in (inspect, fit, _command("report", results))]
    return "\n".join([*lines, f"Then set the results beside {folder / 'truth.csv'}."])


def example_files(kind: str) -> dict[str, str]:
    """The text of each file of an example, by its name. It is the same at every call."""
    import numpy as np

    from mpijeans.cli.examples.cluster import cluster_tables
    from mpijeans.cli.examples.dwarfs import catalogue_tables, dwarf_tables

    make_tables = {"cluster": cluster_tables, "dwarf": dwarf_tables, "catalogue": catalogue_tables}[kind]
    files = make_tables(np.random.default_rng(_SEED))
    # A catalogue's job goes on with the tables of each system.
    job = (_HERE / f"{kind}.toml").read_text() + files.pop("job.toml", "")
    return {"job.toml": job} | files


def _write_new(folder: Path, files: dict[str, str]) -> None:
    """Write these texts under their names. If any name is taken, nothing is written."""
    if taken := [str(folder / name) for name in files if os.path.lexists(folder / name)]:
        raise InputError(f"Nothing was written, since that would overwrite {', '.join(taken)}. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            with (folder / name).open("x", encoding="utf-8") as file:
                file.write(text)
    except OSError as error:
        raise InputError(f"Cannot write {error.filename or folder}: {error.strerror}.") from error


def _command(*words: str | Path) -> str:
    return shlex.join(["mpijeans", *map(str, words)])
