"""The profiles that a fit may store as bands."""

from mpijeans.components.declarations import VARIANCE_UNIT, Declaration
from mpijeans.quantities.annihilation import FACTORS

_DIRECTIONS = {
    "los": ("los", "along the line of sight"),
    "pm_radial": ("pm,R", "radial on the sky"),
    "pm_tangential": ("pm,T", "tangential on the sky"),
}
_ROWS = [
    ("brightness", r"\Sigma", "light/pc^2", "Surface brightness", "The projected tracer, with any background."),
    *(
        (f"sigma2_{name}", rf"\sigma^2_\mathrm{{{index}}}", VARIANCE_UNIT, f"Variance, {way}", "As it is observed.")
        for name, (index, way) in _DIRECTIONS.items()
    ),
    *(
        (f"kurtosis_{name}", rf"\kappa_\mathrm{{{index}}}", "", f"Kurtosis, {way}", "A Gaussian has 3.")
        for name, (index, way) in _DIRECTIONS.items()
    ),
    ("sigma2_rr", r"\sigma^2_{rr}", VARIANCE_UNIT, "Radial variance", "In three dimensions."),
    (
        "sigma2_tt",
        r"\sigma^2_{tt} = \sigma^2_{\theta\theta} + \sigma^2_{\phi\phi}",
        VARIANCE_UNIT,
        "Tangential variance",
        "The sum of the two tangential variances.",
    ),
    ("beta", r"\beta", "", "Anisotropy", "1 - sigma2_tt / (2 sigma2_rr): 1 for radial orbits, 0 for isotropic ones."),
    ("mass", "M(<r)", "Msun", "Enclosed mass", "Of stars, halo and point mass together."),
    ("density", r"\rho", "Msun/pc^3", "Density", "Of stars and halo together."),
    ("dark_density", r"\rho_\mathrm{dark}", "Msun/pc^3", "Dark density", "Of the halo alone."),
    ("density_slope", r"d\ln\rho_\mathrm{dark}/d\ln r", "", "Slope of the dark density", "-1 is NFW's cusp."),
    ("light", r"\nu", "light/pc^3", "Density of the light", "The tracer in three dimensions."),
    ("local_mass_to_light", r"\rho/\nu", "Msun/light", "Local mass-to-light ratio", "The density over the light's."),
    *(
        (f"log10_{kind}", rf"\log_{{10}} {kind.upper()}", f"dex({unit})", f"{kind.upper()}-factor", "Against angle.")
        for kind, (_, unit, _) in FACTORS.items()
    ),
]

PROFILES = {name: Declaration(name, symbol, unit, label, text, "profile") for name, symbol, unit, label, text in _ROWS}
