"""The roles that columns play in each kind of table, and the names by which they are found."""

from mpijeans.data.sheet import name_key

_ALIASES = {
    "radius": "R rad R_proj projected_radius",
    "brightness": "mu mu_V SB surface_brightness density surface_density number_density counts luminosity I J Sigma",
    "weight": "w wt",
    "sigma": "sig sigma_los sigma_v dispersion disp velocity_dispersion vdisp"
    " sigma2 sigma_los2 sigma2_los variance var",
    "sigma_R": "sig_R sigma_pmR sigma_radial disp_R sigma_R2 sigma2_R variance_R",
    "sigma_T": "sig_T sigma_pmT sigma_tangential disp_T sigma_T2 sigma2_T variance_T",
    "x": "xi",
    "y": "eta",
    "ra": "RAdeg RAJ2000 RA_ICRS",
    "dec": "DE DEdeg Decdeg DEJ2000 DecJ2000 DE_ICRS",
    "membership": "member memb Mmb P P_mem P_memb P_member prob probability membership_probability",
    "v": "v_los vel velocity RV HRV vr v_rad v_hel v_helio radial_velocity vz",
    "vx": "",
    "vy": "",
    "pmra": "pmra_cosdec",
    "pmdec": "pmDE",
}
_ERROR_WORDS = ("error", "err", "e", "unc", "uncertainty")
_SIDES = {"": ("",), "_up": ("up", "upper", "plus", "hi", "high"), "_down": ("down", "lower", "minus", "lo", "low")}

_POSITIONS = dict.fromkeys(("radius", "x", "y", "ra", "dec", "membership"), "")
# Each kind's value roles, with the role of the value's error.
_KINDS = {
    "brightness": {"radius": "", "brightness": "error", "weight": ""},
    "dispersion": {"radius": "", "sigma": "error"},
    "proper_motion": {"radius": "", "sigma_R": "error_R", "sigma_T": "error_T"},
    "positions": _POSITIONS,
    "stars": _POSITIONS
    | {"v": "error", "vx": "error_x", "vy": "error_y", "pmra": "error_pmra", "pmdec": "error_pmdec"},
}


def error_role(kind: str, role: str) -> str:
    return _KINDS[kind][role]


def _error_keys(role: str, value_keys: set[str], sides: tuple[str, ...]) -> set[str]:
    tags = {name_key(role.removeprefix("error")), *value_keys}
    return {
        "".join(parts)
        for word in _ERROR_WORDS
        for tag in tags
        for side in sides
        for parts in ((word, tag, side), (tag, word, side), (word, side, tag), (side, word, tag))
    } - {"e"}


def vocabulary(kind: str, chosen: dict[str, str]) -> dict[str, set[str]]:
    """The name keys of each role. `chosen` holds the column names that the job file gives to roles."""
    keys = {}
    for role, error in _KINDS[kind].items():
        names = [chosen[role]] if role in chosen else [role, *_ALIASES[role].split()]
        keys[role] = {name_key(name) for name in names}
        if role in ("radius", "brightness", "sigma") and role not in chosen:
            keys[role] |= {prefix + key for key in keys[role] for prefix in ("log", "log10")}
        for suffix, sides in _SIDES.items():
            if error and not (suffix and kind == "stars"):
                keys[error + suffix] = _error_keys(error, keys[role], sides)
    return keys
