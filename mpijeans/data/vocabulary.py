"""The roles that columns play in each kind of table, and how they are found by the names and units in vocabulary.toml.

A kind is a table's key in the job file, such as "stars". A role is what a column means to us, such as "v" or "error",
whatever the file calls it. Names are compared by their keys, which `name_key` makes.
"""

import re
import tomllib
from functools import cache
from itertools import product
from pathlib import Path

from mpijeans.data.headings import Heading, name_key, split_log
from mpijeans.data.units import parse_unit

_LISTS = tomllib.loads(Path(__file__).with_name("vocabulary.toml").read_text("utf-8"))
VALUE_ROLES: dict[str, dict[str, str]] = _LISTS["roles"]  # Each kind's roles of values, with those of their errors.
SIDES: dict[str, list[str]] = _LISTS["sides"]  # The role of an error ends in one of its keys.
REMARK_NAMES = frozenset(_LISTS["remark_names"])
LOG_ODDS = _LISTS["fragments"]["log_odds"]
_RARE_NAMES = {role: pattern.format(**_LISTS["fragments"]) for role, pattern in _LISTS["rare_names"].items()}

CATALOGUES = ("stars", "positions")  # These kinds have a row for each star.
USUAL, RARE, GUESSED = range(3)  # These say how surely a name shows a role. The smallest is the surest.
_VAGUE_MEMBERSHIP = ("p", "prob", "probability")
_DESCRIBED_MEMBERSHIP = re.compile(r"(?i)(\[.*?\])?\W*(cluster |probability of )?(membership|member flag)")
# A speed whose name holds one of these is not a line-of-sight velocity.
_OTHER_VELOCITY = re.compile(r"sini|rot|mic|mac|turb|sig|disp|tan|tot|esc|err|unc|corr|off|std|^v[xyt]|var")


def error_keys(tags: set[str], suffix: str, rare: bool = False) -> set[str]:
    """The name keys of an error that is named after one of `tags`, as "e_RV" and "RV_err" are after "rv".

    `suffix` is a key of SIDES. With `rare`, the keys are made from less usual words, such as "sigma" and "delta".
    """
    keys = set()
    for word, tag, side in product(_LISTS["rare_error_words" if rare else "error_words"], tags, SIDES[suffix]):
        keys |= {word + tag + side, tag + word + side, word + side + tag, side + word + tag}
    if rare and not suffix:
        keys.add("±")
    return keys - {"e"}


@cache
def vocabulary(kind: str) -> dict[str, set[str]]:
    """The usual name keys of each role in this kind of table, errors included."""
    keys = {}
    for role, error in VALUE_ROLES[kind].items():
        keys[role] = {name_key(name) for name in [role, *_LISTS["names"][role]]}
        if role in ("radius", "brightness", "sigma"):
            keys[role] |= {prefix + key for key in keys[role] for prefix in ("log", "log10")}
        for suffix in SIDES if error else ():
            keys[error + suffix] = error_keys({name_key(error.removeprefix("error")), *keys[role]}, suffix)
    return keys


def find_role(kind: str, name: str) -> str | None:
    """The role that `name` stands for in this kind of table, or None.

    `name` is a key of `columns`, `units` or `log` in a job file. It may be a role, or one of a role's usual names.
    """
    key = name_key(name)
    known = vocabulary(kind)
    roles = [role for role in known if name_key(role) == key] + [role for role, keys in known.items() if key in keys]
    if roles:
        return roles[0]
    return "membership" if kind in CATALOGUES and key in _VAGUE_MEMBERSHIP else None


def unit_fits(role: str, heading: Heading) -> bool | None:
    """Whether the column's unit suits a value role or its error. None if it has no unit, or an unknown one."""
    text, _ = split_log(heading.unit)
    if not text or role not in _LISTS["units"]:
        return None
    unit = parse_unit(text)
    if unit is None:
        return False if role == "membership" else None
    return bool(unit.is_equivalent(tuple(_LISTS["units"][role])))


def certainty(kind: str, role: str, heading: Heading) -> int | None:
    """How surely a column plays `role` in this kind of table: USUAL, RARE, GUESSED, or None if it does not.

    `role` is that of a value, and not of an error.
    """
    key = name_key(heading.name)
    if key in vocabulary(kind)[role]:
        return USUAL
    if role in _RARE_NAMES and re.fullmatch(_RARE_NAMES[role], key):
        return RARE
    if role == "membership" and (key in _VAGUE_MEMBERSHIP or _DESCRIBED_MEMBERSHIP.match(heading.description)):
        return GUESSED
    if role == "v" and re.match(r"<?(h?rv|v|cz)", key) and not _OTHER_VELOCITY.search(key):
        return GUESSED if unit_fits(role, heading) else None
    return None


def suggests_role(kind: str, heading: Heading) -> bool:
    """Whether a column could hold any of the values that this kind of table gives."""
    return any(certainty(kind, role, heading) is not None for role in VALUE_ROLES[kind])


def angle_parts(role: str, headings: list[Heading]) -> tuple[int, ...]:
    """The indices of the columns of a split RA or Dec, such as DE-, DEd, DEm and DEs. The sign may be absent."""
    keys = [name_key(heading.name) for heading in headings]
    patterns = _LISTS["angle_parts"][role]
    sign, *parts = ([i for i, key in enumerate(keys) if re.fullmatch(one, key)][:1] for one in patterns)
    return (*sign, *(part[0] for part in parts)) if all(parts) else ()


def may_serve(kind: str, headings: list[Heading], named: set[int]) -> set[int]:
    """The columns worth storing besides those `named`: any whose name suggests a role, and the errors of both."""
    found = {index for index, heading in enumerate(headings) if suggests_role(kind, heading)}
    tags = {name_key(headings[index].name) for index in found | named}
    keys = set().union(*(error_keys(tags, side, rare) for side in SIDES for rare in (False, True)))
    if kind in CATALOGUES:
        keys |= REMARK_NAMES | error_keys({"v"}, "", rare=True)
        found |= {*angle_parts("ra", headings), *angle_parts("dec", headings)}
    if kind == "stars":
        found |= set(range(len(headings))[:2])  # The stars' names may be in the first two columns, under any heading.
    return found | {index for index, heading in enumerate(headings) if name_key(heading.name) in keys}
