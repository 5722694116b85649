"""What tables.py and figures.py share: reading their arguments, and finding fits in the results of jobs/paper.toml."""

import argparse
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TypeVar

import mpijeans

Item = TypeVar("Item")


def make_parser(description: str | None) -> argparse.ArgumentParser:
    """A parser of the arguments that both scripts take."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, metavar="DIR", help="the results of jobs/paper.toml")
    parser.add_argument("--out", type=Path, help="where to write (default: DIR/paper)")
    return parser


def run(parser: argparse.ArgumentParser, write: Callable[[mpijeans.Results, argparse.Namespace], None]) -> None:
    """Load the results that the command line names, and call `write` with them and with the parsed arguments."""
    options = parser.parse_args()
    options.out = options.out or options.folder / "paper"
    try:
        results = mpijeans.load(options.folder)
        if results.unfinished:
            raise mpijeans.InputError(
                f"The run in {options.folder} is unfinished. Run jobs/paper.toml there to its end."
            )
        write(results, options)
    except (mpijeans.InputError, mpijeans.EngineError) as error:
        parser.exit(2, f"Error: {error}\n")
    print(f"Wrote {options.out}")


def pick(found: Mapping[str, Item], names: Iterable[str]) -> dict[str, Item]:
    """The fits or trainings with these names. A missing one means that the results are of another job."""
    try:
        return {name: found[name] for name in names}
    except KeyError as error:
        raise mpijeans.InputError(
            f"These results have nothing named {error}. This script needs those of jobs/paper.toml."
        ) from None


def models(results: mpijeans.Results, table: str, *counts: int) -> list[mpijeans.Fit]:
    """The fits of the job's table [fit.`table`] that have these numbers of coefficients."""
    # A table that lists several numbers of coefficients adds the number and the penalty to each fit's name.
    penalty = "absolute" if "-penalised" in table or "-29" in table else "none"
    return list(pick(results.fits, (f"{table}-{count}-{penalty}" for count in counts)).values())
