"""The symbol and the unit of each stored quantity."""

_VARIANCE = "km^2/s^2"
# The LaTeX symbol and the unit of each quantity. "light" stands for Lsun, or for 1 if the tracer is counts.
_QUANTITIES = {
    "w0": ("W_0", ""),
    "rho0": (r"\rho_0", "Msun/pc^3"),
    "tracer_density": (r"\nu_0", "light/pc^3"),
    "rc": ("r_c", "pc"),
    "mass_to_light": (r"\Upsilon", "Msun/Lsun"),
    "mass_per_count": (r"m_\star", "Msun"),
    "rho_s": (r"\rho_s", "Msun/pc^3"),
    "rs": ("r_s", "pc"),
    "inner_slope": (r"\gamma", ""),
    "lambda": (r"\lambda", ""),
    "background": (r"\Sigma_\mathrm{bg}", "light/pc^2"),
    "brightness_error_scale": (r"f_\Sigma", ""),
    "dispersion_error_scale": (r"f_\sigma", ""),
    "stellar_mass": (r"M_\star", "Msun"),
    "mass_within_half_light": ("M(<r_{1/2})", "Msun"),
    "mass_at_radius": (r"M(<r_\mathrm{at})", "Msun"),
    "half_light_radius": ("r_{1/2}", "pc"),
    "projected_half_light_radius": ("R_{1/2}", "pc"),
    "tidal_radius": ("r_t", "pc"),
    "brightness": (r"\Sigma", "light/pc^2"),
    "sigma2_los": (r"\sigma^2_\mathrm{los}", _VARIANCE),
    "sigma2_pm_radial": (r"\sigma^2_\mathrm{pm,R}", _VARIANCE),
    "sigma2_pm_tangential": (r"\sigma^2_\mathrm{pm,T}", _VARIANCE),
    "sigma2_rr": (r"\sigma^2_{rr}", _VARIANCE),
    "sigma2_tt": (r"\sigma^2_{tt} = \sigma^2_{\theta\theta} + \sigma^2_{\phi\phi}", _VARIANCE),
    "beta": (r"\beta", ""),
    "mass": ("M(<r)", "Msun"),
    "density": (r"\rho", "Msun/pc^3"),
}


def symbol(name: str) -> str:
    """In LaTeX, without dollar signs."""
    if name.startswith("a_"):
        return f"a_{{{name[2:]}}}"
    return _QUANTITIES[name][0] if name in _QUANTITIES else r"\mathrm{" + name.replace("_", r"\ ") + "}"


def unit(name: str, counts: bool) -> str:
    """In a form that astropy reads. `counts` says whether the tracer is counted stars, as against light."""
    written = _VARIANCE if name.startswith("a_") else _QUANTITIES.get(name, ("", ""))[1]
    return written.replace("light", "1" if counts else "Lsun")
