"""The roles that columns play in each kind of table, and the names and units by which they are found.

A kind is a table's key in the job file, such as "stars". A role is what a column means to us, such as "v" or "error",
whatever the file calls it. Names are compared by their keys, which `headings.name_key` makes.
"""

import re
from functools import cache

from mpijeans.data.headings import Heading, name_key, split_log
from mpijeans.data.units import parse_unit

CATALOGUES = ("stars", "positions")  # These kinds have a row for each star.
# The role of an error ends in one of these suffixes. Each has the words that mark it in a column's name.
SIDES = {"": ("",), "_up": ("up", "upper", "plus", "hi", "high"), "_down": ("down", "lower", "minus", "lo", "low")}
USUAL, RARE, GUESSED = range(3)  # These say how surely a name shows a role. The smallest is the surest.

# These are the usual names of each role, besides its own.
_ALIASES = {
    "radius": "R rad R_proj projected_radius",
    "brightness": "mu mu_V SB surface_brightness density surface_density number_density counts luminosity I J Sigma",
    "weight": "w wt",
    "sigma": "sig sigma_los sigma_v dispersion disp velocity_dispersion vdisp"
    " sigma2 sigma_los2 sigma2_los variance var",
    "sigma_R": "sig_R sigma_pmR sigma_radial disp_R sigma_R2 sigma2_R variance_R",
    "sigma_T": "sig_T sigma_pmT sigma_tangential disp_T sigma_T2 sigma2_T variance_T",
    "sigma_pm": "sigma sig sig_pm sigma_mu sig_mu sigma_1D pm_dispersion pm_disp disp_pm dispersion disp",
    "x": "xi",
    "y": "eta",
    "ra": "RAdeg RAJ2000 RA_ICRS",
    "dec": "DE DEdeg Decdeg DEJ2000 DecJ2000 DE_ICRS",
    "membership": "member memb Mmb P_mem P_memb P_member membership_probability",
    "v": "v_los vel velocity RV HRV vr v_rad v_hel v_helio radial_velocity vz",
    "vx": "",
    "vy": "",
    "pmra": "pmra_cosdec",
    "pmdec": "pmDE",
    "id": "star star_id source_id object object_id objid name star_name target identifier designation",
    "variable": "binary is_binary binary_flag bin var is_variable RV_var var_flag",
    "epoch": "MJD HJD BJD JD date obs_date date_obs",
}
LOG_ODDS = r"(log|ln|log10|lg)odds(ratio)?|logit"
_EQUINOX = r"(j?20\d\d0?|icrs)?"
_MEAN = r"(mean|avg|ave?|w?avg|comb|combined)?"
# These patterns match the keys of each role's less usual names.
_RARE_NAMES = {
    "radius": rf"<r>|{_MEAN}r(adius)?({_MEAN}|mid|bin)",
    "sigma": r"sig(ma)?(rv|vr|vlos|p|obs)",
    "sigma_pm": r"(pm|mu)(sig|sigma|dispersion)|(sig|sigma|disp)(pm|mu)?(1d|comb|combined)|dispersionpm",
    "ra": rf"(ra|alpha|rightascension){_EQUINOX}(deg|hms)?",
    "dec": rf"(de|dec|decl|delta|declination){_EQUINOX}(deg|dms)?",
    "membership": rf"(is|p|prob|flag|cluster)?(mm|mmb|mem|memb|mbr|members?|membership)"
    r"(flag|p|prob\w*|class|status|code)?"
    rf"|(mem\w*)?({LOG_ODDS})(mem\w*)?",
    "v": rf"<?{_MEAN}(h?rv|v|vel|velocity|rvel|radvel|radialvelocity|helio(centric)?(rv|velocity)|los(v|velocity))"
    rf"(r|rad|los)?(h|hc|hel|helio|heliocentric|sun|bary)?{_MEAN}>?",
    "pmra": r"(pm|mu)(ra|alpha)(cos(dec|delta))?",
    "pmdec": r"(pm|mu)(dec?|delta)",
    "id": r"gaia(e?dr\d)?(id|sourceid)?|\w+id",
}
_VAGUE_MEMBERSHIP = ("p", "prob", "probability")
_DESCRIBED_MEMBERSHIP = re.compile(r"(?i)(\[.*?\])?\W*(cluster |probability of )?(membership|member flag)")
# A speed whose name holds one of these is not a line-of-sight velocity.
_OTHER_VELOCITY = re.compile(r"sini|rot|mic|mac|turb|sig|disp|tan|tot|esc|err|unc|corr|off|std|^v[xyt]|var")
# Columns with these names may tell of membership, but only their cells can show it.
REMARK_NAMES = frozenset({"class", "status", "type", "flag", "note", "notes", "comment", "comments", "remarks"})
# These match the sign, hours or degrees, minutes and seconds of a split angle. RA has no sign, so its first pattern
# matches nothing.
_ANGLE_PARTS = {
    "ra": ("(?!)", "ra(h|hh|hr|hours?)", "ra(m|mm|min)", "ra(s|ss|sec)"),
    "dec": ("dec?(down|sign|sgn)", "dec?(d|dd|deg)", "dec?(m|mm|min|am)", "dec?(s|ss|sec|as)"),
}

_PLACE = ("rad", "pc")
_SPEED = ("km/s", "rad/yr")
# A column suits a role if its unit can be converted to one of these.
_UNITS = {
    **dict.fromkeys(("radius", "x", "y"), _PLACE),
    **dict.fromkeys(("ra", "dec"), ("rad", "h")),
    **dict.fromkeys(("vx", "vy", "pmra", "pmdec"), _SPEED),
    **dict.fromkeys(("sigma", "sigma_R", "sigma_T", "sigma_pm"), (*_SPEED, "km2/s2", "rad2/yr2")),
    **dict.fromkeys(("membership", "id", "variable"), ("",)),
    "brightness": tuple(f"{amount}/{area}2" for amount in ("1", "ct", "mag", "solLum") for area in _PLACE),
    "v": ("km/s",),
}

_ERROR_WORDS = ("error", "err", "e", "unc", "uncertainty")
_RARE_ERROR_WORDS = ("sigma", "sig", "d", "delta", "eps", "epsilon")
_POSITIONS = dict.fromkeys(("radius", "x", "y", "ra", "dec", "membership"), "")
# These are the roles of each kind's values. Each maps to the role of its error, or to "" if it has none.
VALUE_ROLES = {
    "brightness": {"radius": "", "brightness": "error", "weight": ""},
    "dispersion": {"radius": "", "sigma": "error"},
    "proper_motion": {"radius": "", "sigma_R": "error_R", "sigma_T": "error_T", "sigma_pm": "error"},
    "positions": _POSITIONS,
    "stars": _POSITIONS
    | {"v": "error", "vx": "error_x", "vy": "error_y", "pmra": "error_pmra", "pmdec": "error_pmdec"}
    | dict.fromkeys(("variable", "epoch", "id"), ""),
}


def error_keys(tags: set[str], suffix: str, rare: bool = False) -> set[str]:
    """The name keys of an error that is named after one of `tags`, as "e_RV" and "RV_err" are after "rv".

    `suffix` is a key of SIDES. With `rare`, the keys are made from less usual words, such as "sigma" and "delta".
    """
    keys = {
        "".join(parts)
        for word in (_RARE_ERROR_WORDS if rare else _ERROR_WORDS)
        for tag in tags
        for side in SIDES[suffix]
        for parts in ((word, tag, side), (tag, word, side), (word, side, tag), (side, word, tag))
    }
    keys.discard("e")
    if rare and not suffix:
        keys.add("±")
    return keys


@cache
def vocabulary(kind: str) -> dict[str, set[str]]:
    """The usual name keys of each role in this kind of table, errors included."""
    keys = {}
    for role, error in VALUE_ROLES[kind].items():
        keys[role] = {name_key(name) for name in [role, *_ALIASES[role].split()]}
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
    if kind in CATALOGUES and key in _VAGUE_MEMBERSHIP:
        return "membership"
    return None


def unit_fits(role: str, heading: Heading) -> bool | None:
    """Whether the column's unit suits a value role or its error. None if it has no unit, or an unknown one."""
    text, _ = split_log(heading.unit)
    if not text or role not in _UNITS:
        return None
    unit = parse_unit(text)
    if unit is None:
        return False if role == "membership" else None
    return bool(unit.is_equivalent(_UNITS[role]))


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


def angle_parts(role: str, headings: list[Heading]) -> tuple[int, ...]:
    """The indices of the columns of a split RA or Dec, such as DE-, DEd, DEm and DEs. The sign may be absent."""
    keys = [name_key(heading.name) for heading in headings]
    sign, *parts = ([i for i, key in enumerate(keys) if re.fullmatch(one, key)][:1] for one in _ANGLE_PARTS[role])
    return (*sign, *(part[0] for part in parts)) if all(parts) else ()


def may_serve(kind: str, headings: list[Heading], named: set[int]) -> set[int]:
    """The columns worth storing besides those `named`: any whose name suggests a role, and the errors of both."""
    found = {
        index
        for index, heading in enumerate(headings)
        if any(certainty(kind, role, heading) is not None for role in VALUE_ROLES[kind])
    }
    tags = {name_key(headings[index].name) for index in found | named}
    keys = set().union(*(error_keys(tags, side, rare) for side in SIDES for rare in (False, True)))
    if kind in CATALOGUES:
        keys |= REMARK_NAMES | error_keys({"v"}, "", rare=True)
        found |= {*angle_parts("ra", headings), *angle_parts("dec", headings)}
    if kind == "stars":
        found |= set(range(len(headings))[:2])  # The stars' names may be in the first two columns, under any heading.
    return found | {index for index, heading in enumerate(headings) if name_key(heading.name) in keys}
