"""How astronomers name their columns, and the role that each name suggests. vocabulary.toml lists the names.

A `Heading` is a column's name and unit, once `plain_text` has taken out a journal's markup. Names are compared by
their keys, which `name_key` makes. `certainty` says how surely a heading shows a role. A role is what a column means
to us, such as "v" or "error", whatever the file calls it. A kind is a table's key in the job file, such as "stars".
"""

import re
import tomllib
import unicodedata
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from mpijeans.data.units import parse_unit

PLUS_MINUS = r"(?:±|\+or-|\+/-|\+-|\$?\\pm(?![a-z])\$?)"
_FOOTNOTE = (
    r"\\(?:tablenotemark|footnotemark|tablefootmark|textsuperscript|tnote)\s*[{\[][^}\]]*[}\]]"
    r"|\^[${\s]*(?:\\(?:math)?rm)?[{\s(]*(?:[a-z](?:,\s*[a-z])*(?![a-zA-Z\d])|\*+|\\d?dagger|\\ast|\\star)[)}]*"
    r"|[\u02b0-\u02b8\u1d43-\u1d5b\u1d9c\u1da0†‡§]|(?<=\d)\s*\*+$"
)
_PLAIN_ALREADY = re.compile(r"[A-Za-z0-9_ .:/\[\]()-]*")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
# Each pattern is replaced by its plain text, in this order.
_RULES = {
    re.compile(_FOOTNOTE): " ",
    re.compile(rf"[\s~]*{PLUS_MINUS}[\s~]*"): "±",
    re.compile(r"\\(?:nodata|[lc]?dots)"): "...",
    re.compile(r"\\multicolumn\{\d+\}\{[^}]*\}|\\phantom\{[^}]*\}|\\ph[nds]"): "",
    re.compile(r"\\(?:(?:math|text)?(?:rm|it|bf)|text|mbox|colhead|tablehead|cutinhead|sidehead)(?![a-z])\s*"): "",
    re.compile(r"\^\{?\\circ\}?|\\degr?(?![a-z])"): "°",
    re.compile(r"\\kms(?![a-z])"): "km/s",
    re.compile(r"\\langle\s*"): "<",
    re.compile(r"\s*\\rangle"): ">",
    re.compile(r"\\[,;:! ]|(?<=[\w}$])~"): " ",
    re.compile(r"[\\${}]"): "",
    re.compile(r"\s+(?=[_^])"): "",
    re.compile("[\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}]"): "-",
    re.compile(r"\s+"): " ",
}

# These stand in brackets where a unit would, but are none.
NOT_A_UNIT = re.compile(r"(?i)[JB]?\s?20\d\d(\.\d)?|ICRS|FK5|y(es)?/no?|t(rue)?/f(alse)?|0[/-]1|1/0|flag|bool")
_LOG_UNIT = re.compile(r"(?i)(?:dex|log|log10)\s*\((.*)\)|(dex)")
# The brackets of an abundance, as in e_[Fe/H], are part of the name and hold no unit.
_ABUNDANCE = re.compile(r"(?i)(?:^(?:e|sig|sigma) |(?<!\s))\[\s*((?:fe|m|z|ca|mg)\s*/\s*h|\w+\s*/\s*(?:fe|m))\s*\]")
_NO_UNIT = ("", "-", "--", "---", "none")
_GREEK = {ord(unicodedata.lookup(f"greek small letter {name}")): name for name in ("sigma", "mu", "alpha", "delta")}

_LISTS = tomllib.loads(Path(__file__).with_name("vocabulary.toml").read_text("utf-8"))
VALUE_ROLES: dict[str, dict[str, str]] = _LISTS["roles"]  # Each kind's roles of values, with those of their errors.
SIDES: dict[str, list[str]] = _LISTS["sides"]  # The role of an error ends in one of its keys.
REMARK_NAMES = frozenset(_LISTS["remark_names"])
LOG_ODDS = _LISTS["fragments"]["log_odds"]
_RARE_NAMES = {role: pattern.format(**_LISTS["fragments"]) for role, pattern in _LISTS["rare_names"].items()}
_INDICES = {role: pattern.format(**_LISTS["fragments"]) for role, pattern in _LISTS["indices"].items()}

CATALOGUES = ("stars", "positions")  # These kinds have a row for each star.
USUAL, RARE, GUESSED = range(3)  # These say how surely a name shows a role. The smallest is the surest.
_VAGUE_MEMBERSHIP = ("p", "prob", "probability")
_DESCRIBED_MEMBERSHIP = re.compile(r"(?i)(\[.*?\])?\W*(cluster |probability of )?(membership|member flag)")
# A speed whose name holds one of these is not a line-of-sight velocity.
_OTHER_VELOCITY = re.compile(r"sini|rot|mic|mac|turb|sig|disp|tan|tot|esc|err|unc|corr|off|std|^v[xyt]|var|broad|ampl")


def plain_text(text: str) -> str:
    """The text without LaTeX and footnote marks, and with one spelling of plus-or-minus."""
    if not _PLAIN_ALREADY.fullmatch(text):
        text = text.translate(_FULL_WIDTH)
        for pattern, plain in _RULES.items():
            text = pattern.sub(plain, text)
    return text.strip()


def name_key(name: str) -> str:
    """The form in which columns' names are compared, without letter case or punctuation.

    Greek letters are spelt out. The sign in "err+" or "-err" does tell columns apart, so it becomes "up" or "down".
    """
    name = unicodedata.normalize("NFKC", name).lower().strip().translate(_GREEK)
    name = re.sub(r"^\+(?=e)|\+$", "up", re.sub(r"^-(?=e)|-$", "down", name))
    name = re.sub(r"[\s_.,?^*-]", "", name)
    return re.sub(r"\[?(fe|m|z)/h\]?", r"\1h", name)


def split_log(unit: str) -> tuple[str, bool]:
    """The unit inside `dex(...)`, empty if there is none, and whether the column holds logarithms."""
    match = _LOG_UNIT.fullmatch(unit.strip())
    if match:
        unit = match[1] or ""
    unit = unit.strip()
    return "" if unit.lower() in _NO_UNIT else unit, bool(match)


@dataclass(frozen=True)
class Heading:
    """What a file says of one column. The unit is kept as it is written, and is empty if none is given."""

    name: str
    unit: str = ""
    description: str = ""

    @classmethod
    def parse(cls, cell: str) -> "Heading":
        """Split a header's cell, such as `R [arcsec]` or `R (arcsec)`, into a name and a unit."""
        name = plain_text(cell)
        unit = ""
        masked = _ABUNDANCE.sub(lambda abundance: "x" * len(abundance[0]), name)
        if match := re.fullmatch(r"(.+?)\s*\[(.*)\]", masked) or re.fullmatch(r"(.+?)\s*\((.*)\)", masked):
            name, unit = name[: match.end(1)], name[match.start(2) : match.end(2)].strip()
            # In "RA (J2000) (deg)" the unit is in the second pair of brackets.
            both = re.fullmatch(r"(.*?)\)\s*\((.*)", unit)
            if both and NOT_A_UNIT.fullmatch(both[1]):
                unit = both[2]
        name = re.sub(r"(?<=.)(?:±.*|\s*\((?:J?2000(?:\.0)?|ICRS)\))", "", name)
        return cls(name, "" if NOT_A_UNIT.fullmatch(unit) else unit)


def heading_of(column: Any) -> Heading:
    """The name, unit and description of a column of an astropy table.

    If the column has no unit, one that is written in its name, as in "R [pc]", is used.
    """
    heading = Heading.parse(column.info.name)
    unit = "" if column.unit is None else str(column.unit)
    if unit.startswith("[") and unit.endswith("]"):  # CDS tables mark a logarithm with brackets.
        unit = f"dex({unit[1:-1]})"
    return Heading(heading.name, unit or heading.unit, column.info.description or "")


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
    if role == "metallicity" and key == "mh" and "/" not in heading.name and heading.unit.startswith("mag"):
        return None  # This is a magnitude in the H band.
    if key in vocabulary(kind)[role]:
        return USUAL
    if role in _RARE_NAMES and re.fullmatch(_RARE_NAMES[role], key):
        return RARE
    if role == "membership" and (key in _VAGUE_MEMBERSHIP or _DESCRIBED_MEMBERSHIP.match(heading.description)):
        return GUESSED
    if role in _INDICES and re.fullmatch(_INDICES[role], key):
        return GUESSED
    if role == "v" and re.match(r"<?(h?rv|v|cz)", key) and not _OTHER_VELOCITY.search(key):
        return GUESSED if unit_fits(role, heading) else None
    return None


def suggests_role(kind: str, heading: Heading) -> bool:
    """Whether a column could hold any of the values that this kind of table gives."""
    return any(certainty(kind, role, heading) is not None for role in VALUE_ROLES[kind])


def metallicity_behind(key: str) -> str | None:
    """If this is the name key of a metallicity's error, the key of that metallicity."""
    for pattern in _LISTS["loose_errors"]:
        match = re.fullmatch(pattern, key)
        if match and certainty("stars", "metallicity", Heading(match[1])) is not None:
            return match[1]
    return None


def concerns_metallicity(headings: list[Heading]) -> set[int]:
    """The indices of the columns that may hold a metallicity, or its errors or flags."""
    keys = [name_key(heading.name) for heading in headings]
    stems = {key for key, one in zip(keys, headings, strict=True) if certainty("stars", "metallicity", one) is not None}
    return {i for i, key in enumerate(keys) if any(stem in key for stem in stems) or metallicity_behind(key)}


def known_units(headings: list[Heading]) -> dict[int, tuple[str, str]]:
    """The unit of each column that is named as in a well-known catalogue, with that catalogue, by the column's index.

    Only columns that state no unit are listed. If one states an unexpected unit, the table has been converted, and
    nothing is assumed of the columns that shared its unit.
    """
    names = [re.sub(r"[ .-]", "_", heading.name.lower()) for heading in headings]
    found: dict[int, tuple[str, str]] = {}
    for catalogue, known in _LISTS["catalogues"].items():
        if set(known["signs"]).isdisjoint(names):
            continue
        for unit, listed in known["units"].items():
            stated = {i: split_log(headings[i].unit)[0] for i, name in enumerate(names) if name in listed}
            if all(parse_unit(text) == parse_unit(unit) for text in stated.values() if text):
                found = {i: (unit, catalogue) for i, text in stated.items() if not text} | found
    return found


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
        found |= concerns_metallicity(headings)
    return found | {index for index, heading in enumerate(headings) if name_key(heading.name) in keys}
