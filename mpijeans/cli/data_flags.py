"""The flags that name data and say how to read them. `fit` and `inspect` share them."""

from collections.abc import Callable

import click

from mpijeans.cli.options import PATH
from mpijeans.job.flags import flag_of

_TABLES = {
    "brightness": "Surface brightness, or star counts, against radius.",
    "dispersion": "Line-of-sight dispersion against radius.",
    "proper_motion": "Radial and tangential dispersions against radius.",
    "stars": "A catalogue of stars with velocities.",
    "positions": "A complete catalogue of stars, for the tracer profile.",
}
_STAR_SWITCHES = {
    "keep_repeats": "Count each row as a star, even if it observes one again.",
    "keep_variables": "Use the stars whose velocity varies.",
    "keep_foreground": "Do not look for foreground stars.",
    "keep_gradient": "Leave a velocity gradient in.",
}


def _repeated(flag: str, key: str, metavar: str, text: str) -> Callable:
    return click.option(flag, key, metavar=f"[TABLE:]{metavar}", multiple=True, help=f"{text} May be repeated.")


_OPTIONS = [
    *(click.option(flag_of(key), type=PATH, metavar="FILE", help=text) for key, text in _TABLES.items()),
    click.option("--distance", help="With a unit, such as 5.3kpc."),
    click.option("--distance-error", help="With a unit, such as 0.1kpc."),
    click.option("--half-light-radius", help="Projected, such as 9.1arcmin. It stands in for a tracer table."),
    click.option("--half-light-radius-error", help="With a unit, such as 0.4arcmin."),
    click.option("--extinction", type=float, help="In magnitudes, in the V band."),
    click.option("--centre", help='RA and Dec, for catalogues that give them: "15.039 -33.709".'),
    _repeated("--column", "columns", "ROLE=COLUMN", "Read a column, by name or number: v=HRV. Or none: pmra=false."),
    _repeated("--unit", "units", "ROLE=UNIT", "Give a column's unit: radius=arcmin."),
    _repeated("--log", "log", "ROLE", "The column holds base-10 logarithms."),
    _repeated("--select", "select", "TEST", "Keep the rows that pass: Mm=2, Mm=2,3, 'ruwe<=1.4' or 'ID=Reti*'."),
    _repeated("--placeholder", "placeholders", "CELL", 'A cell that stands for "not measured".'),
    click.option("--keep-placeholders", is_flag=True, help="Read -999 and its like as numbers."),
    *(click.option(flag_of(key), is_flag=True, help=text) for key, text in _STAR_SWITCHES.items()),
]


def data_flags(command: Callable) -> Callable:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
