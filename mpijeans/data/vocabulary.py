"""How astronomers name their columns, and the role that each name suggests. vocabulary.toml lists the names.

A `Heading` is a column's name and unit, once `plain_text` has taken out a journal's markup. Names are compared by
their keys, which `name_key` makes. `certainty` says how surely a heading shows a role. A role is what a column means
to us, such as "v" or "error", whatever the file calls it. A kind is a table's key in the job file, such as "stars".
A name may be decorated with a survey, a method or a unit, which `bare_keys` takes off.
"""

import re
import tomllib
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache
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
_GREEK_NAMES = ("sigma", "mu", "alpha", "delta", "epsilon", "xi", "eta", "rho")
_GREEK = {ord(unicodedata.lookup(f"greek small letter {name}")): name for name in _GREEK_NAMES}
_GREEK[ord("\N{GREEK SMALL LETTER PI}")] = "varpi"  # The sign of a parallax is normalised to a plain pi.

_LISTS = tomllib.loads(Path(__file__).with_name("vocabulary.toml").read_text("utf-8"))
VALUE_ROLES: dict[str, dict[str, str]] = _LISTS["roles"]  # Each kind's roles of values, with those of their errors.
SIDES: dict[str, list[str]] = _LISTS["sides"]  # The role of an error ends in one of its keys.
REMARK_NAMES = frozenset(_LISTS["remark_names"])
LOG_ODDS = _LISTS["fragments"]["log_odds"]
_RARE_NAMES = {role: pattern.format(**_LISTS["fragments"]) for role, pattern in _LISTS["rare_names"].items()}
_INDICES = {role: pattern.format(**_LISTS["fragments"]) for role, pattern in _LISTS["indices"].items()}
_METHOD, _SOURCE, _OTHER_MEANING = (
    "|".join(_LISTS["decorations"][key]) for key in ("method", "source", "other_meaning")
)
# A unit is a word of its own, which only an error's word may follow.
_UNITS_IN_NAMES = {
    unit: re.compile(rf"(?i)(?<=\S)[ _./-](in[ _])?({form.replace('_', '[ _./^-]*')})(?=$|[ _.-](e|unc|std|sig))")
    for unit, form in _LISTS["units_in_names"].items()
}

STAR_KINDS = ("stars", "positions")  # These kinds have a row for each star.
USUAL, RARE, DECORATED, GUESSED = range(4)  # These say how surely a name shows a role. The smallest is the surest.
_VAGUE_MEMBERSHIP = ("p", "prob", "probability")
_DESCRIBED_MEMBERSHIP = re.compile(r"(?i)(\[.*?\])?\W*(cluster |probability of )?(membership|member flag)")
# A speed whose name holds one of these is not a line-of-sight velocity.
_OTHER_VELOCITY = re.compile(
    r"sini|rot|mic|mac|turb|sig|disp|tan|tot|esc|err|unc|corr|off|std|^v[xyt]|var|broad|ampl|scat|fwhm"
)
_PAIRED_ROLES = ("ra", "dec", "pmra", "pmdec")  # These names are plain enough to be guessed beside an unknown word.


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
    name = re.sub(r"[\s_.,?^*()-]", "", name)
    return re.sub(r"\[?(fe|m|z)/h\]?", r"\1h", name)


@lru_cache(maxsize=4096)
def split_unit(name: str) -> tuple[str, str]:
    """A name without the unit that it spells, and that unit: "R" and "arcsec" for R_arcsec. The unit may be empty."""
    for unit, pattern in _UNITS_IN_NAMES.items():
        if match := pattern.search(name):
            return name[: match.start()] + name[match.end() :], unit
    return name, ""


def _words(name: str) -> list[str]:
    """The keys of the words of a name, apart from its unit."""
    return [key for word in re.split(r"[\s_.,()<>-]", split_unit(name)[0]) if (key := name_key(word))]


@lru_cache(maxsize=4096)
def bare_keys(name: str, role: str) -> frozenset[str]:
    """The keys that remain of a name as its unit, its brackets and its decorations are taken off, one by one."""
    decoration = re.compile(_METHOD if role in _LISTS["decorations"]["short_names"] else f"{_METHOD}|{_SOURCE}")
    keys = [re.sub(r"[<>⟨⟩\[\]]", "", name_key(split_unit(name)[0]))]
    for key in keys:
        for cut in range(1, len(key)):
            for mark, rest in ((key[:cut], key[cut:]), (key[cut:], key[:cut])):
                if decoration.fullmatch(mark) and rest not in keys:
                    keys.append(rest)
    return frozenset(keys)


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
            elif both and re.search(r"[^\W\d]{2}", both[2]) and parse_unit(both[2]) is not None:
                name, unit = f"{name}({both[1]})", both[2]
            elif re.fullmatch(f"({_METHOD}|{_SOURCE})+", name_key(unit)) and not NOT_A_UNIT.fullmatch(unit):
                name, unit = f"{name}({unit})", ""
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


def own_error_keys(name: str, suffix: str, rare: bool = False) -> set[str]:
    """The same for one column's `name`. The error's word may also stand inside it, as in gaia_sigpmra."""
    words = _words(name)
    keys = error_keys({name_key(split_unit(name)[0])} - {""}, suffix, rare)
    for cut in range(1, len(words)):
        head, tail = "".join(words[:cut]), "".join(words[cut:])
        keys |= {head + key for key in error_keys({tail}, suffix, rare)}
    return keys


def heading_keys(headings: list[Heading]) -> list[str]:
    """Each column's name key, without its unit. The keys of a pair of errors end in "up" and "down".

    Such a pair is E_x and e_x, as at the CDS, or eu_x and el_x, or the like.
    """
    names = [heading.name for heading in headings]
    plain = [name_key(split_unit(name)[0]) for name in names]
    paired: dict[str, str] = {}
    for key, (up, down) in product(plain, _LISTS["error_pairs"]):
        for rest, partner in ((key.removeprefix(up), down + "{}"), (key.removesuffix(up), "{}" + down)):
            if rest != key and partner.format(rest) in plain:
                paired |= {key: f"err{rest}up", partner.format(rest): f"err{rest}down"}
    keys = [paired.get(key, key) for key in plain]
    for index, name in enumerate(names):
        if name.startswith(("E_", "e_")) and name[0].swapcase() + name[1:] in names:
            keys[index] += "up" if name.startswith("E") else "down"
    return keys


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
    return "membership" if kind in STAR_KINDS and key in _VAGUE_MEMBERSHIP else None


def unit_fits(role: str, heading: Heading) -> bool | None:
    """Whether the column's unit suits a value role or its error. None if it has no unit, or an unknown one."""
    text = split_log(heading.unit)[0] or split_unit(heading.name)[1]
    if not text or role not in _LISTS["units"]:
        return None
    unit = parse_unit(text)
    if unit is None:
        return False if role == "membership" else None
    return bool(unit.is_equivalent(tuple(_LISTS["units"][role])))


def _is_rare_name(role: str, key: str) -> bool:
    return role in _RARE_NAMES and bool(re.fullmatch(_RARE_NAMES[role], key))


def _is_decorated_name(kind: str, role: str, heading: Heading) -> bool:
    if role in ("id", "epoch"):
        return False
    named = any(key in vocabulary(kind)[role] or _is_rare_name(role, key) for key in bare_keys(heading.name, role))
    return named and unit_fits(role, heading) is not False


def _beside_unknown_word(kind: str, role: str, heading: Heading) -> bool:
    """Whether a name is one for this role and one more word, which we do not know, as in xyz_pmra."""
    words = _words(heading.name)
    names = [word for word in words if word in vocabulary(kind)[role] or _is_rare_name(role, word)]
    others = [word for word in words if word not in names and not re.fullmatch(_OTHER_MEANING, word)]
    # One letter says too little, since V is also a magnitude. Nor is alpha or delta always a coordinate.
    plain = len(names) == 1 and names[0] not in ("v", "alpha", "delta")
    return plain and len(words) == 2 and len(others) == 1 and unit_fits(role, heading) is not False


def looks_like_velocity(heading: Heading) -> bool:
    """Whether a column's name or unit suggests a velocity along the line of sight, in any frame."""
    fits = unit_fits("v", heading)
    # A corrected velocity is one too, though its name may as well mean the correction.
    words = [word for word in _words(heading.name) if word not in ("corr", "corrected", "gsr", "lsr")]
    if fits is False or _OTHER_VELOCITY.search("".join(words)):
        return False
    if not fits and re.fullmatch(r"(?i)<?v>?|v-\w", heading.name):
        return False  # This is as likely to be a magnitude or a colour.
    if certainty("stars", "v", heading) in (USUAL, RARE, DECORATED):
        return True
    named = [word for word in words if _is_rare_name("v", word.rstrip("0123456789")) or word in ("cz", "vgsr", "vlsr")]
    if any(re.fullmatch(_OTHER_MEANING, word) and not word.isdecimal() for word in words if word not in named):
        return False
    return bool(fits or (named and (words == ["v"] or named != ["v"])))


def certainty(kind: str, role: str, heading: Heading) -> int | None:
    """How surely a column plays `role` in this kind of table: USUAL, RARE, DECORATED, GUESSED, or None for not at all.

    `role` is that of a value, and not of an error.
    """
    key = name_key(heading.name)
    if role == "metallicity" and key == "mh" and "/" not in heading.name and heading.unit.startswith("mag"):
        return None  # This is a magnitude in the H band.
    if key in vocabulary(kind)[role]:
        return USUAL
    if _is_rare_name(role, key):
        return RARE
    if _is_decorated_name(kind, role, heading):
        return DECORATED
    if role in _PAIRED_ROLES and _beside_unknown_word(kind, role, heading):
        return GUESSED
    if role == "membership" and (key in _VAGUE_MEMBERSHIP or _DESCRIBED_MEMBERSHIP.match(heading.description)):
        return GUESSED
    if role in _INDICES and re.fullmatch(_INDICES[role], key):
        return GUESSED
    if role == "v" and not _OTHER_VELOCITY.search(key):
        by_unit = re.match(r"<?(h?rv|v|cz)", key) and unit_fits(role, heading)
        return GUESSED if by_unit or _beside_unknown_word(kind, role, heading) else None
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
    """The unit of each column that is named as in a well-known survey, with that survey, by the column's index.

    Only columns that state no unit are listed. If one states an unexpected unit, the table has been converted, and
    nothing is assumed of the columns that shared its unit.
    """
    names = [re.sub(r"[ .-]", "_", heading.name.lower()) for heading in headings]
    found: dict[int, tuple[str, str]] = {}
    for survey, known in _LISTS["surveys"].items():
        if set(known["signs"]).isdisjoint(names):
            continue
        for unit, listed in known["units"].items():
            stated = {i: split_log(headings[i].unit)[0] for i, name in enumerate(names) if name in listed}
            if all(parse_unit(text) == parse_unit(unit) for text in stated.values() if text):
                found = {i: (unit, survey) for i, text in stated.items() if not text} | found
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
    keys = set().union(*vocabulary(kind).values())
    for index, side, rare in product(found | named, SIDES, (False, True)):
        name = headings[index].name
        keys |= own_error_keys(name, side, rare) | error_keys({*bare_keys(name, "v")}, side, rare)
    if kind in STAR_KINDS:
        keys |= REMARK_NAMES | error_keys(vocabulary("stars")["v"], "", rare=True)
        found |= {*angle_parts("ra", headings), *angle_parts("dec", headings)}
    if kind == "stars":
        found |= set(range(len(headings))[:2])  # The stars' names may be in the first two columns, under any heading.
        found |= concerns_metallicity(headings)
    return found | {index for index, key in enumerate(heading_keys(headings)) if key in keys}
