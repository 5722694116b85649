"""The parameters that each table of single stars brings to a model: its mean motion, its foreground and its errors."""

from dataclasses import replace

from mpijeans.components.parameters import UNBOUNDED, LogNormal, LogUniform, Normal, Parameter, Uniform

SYSTEMIC_VELOCITY = Parameter(
    "systemic_velocity",
    r"v_\mathrm{sys}",
    "km/s",
    "Systemic velocity",
    "Along the line of sight. Its prior is centred on the members' mean.",
    "headline",
    prior=Normal(0, 30),
    limits=UNBOUNDED,
)
FOREGROUND_ODDS = Parameter(
    "foreground_odds",
    r"o_\mathrm{fg}",
    "",
    "Foreground stars for each member",
    "At the half-light radius, counting the stars that a membership or a parallax rules out.",
    "nuisance",
    prior=LogUniform(1e-6, 1e3),
    limits=(0, 1e20),
    harmless_ends=("low",),
)
BINARY_FRACTION = Parameter(
    "binary_fraction",
    r"f_\mathrm{bin}",
    "",
    "Share of binaries",
    "Among the stars that were observed once. It is zero unless `binaries` is set.",
    "nuisance",
    prior=Uniform(0, 1),
    limits=(0, 1),
)


def _error_parameters(kind: str, letter: str, measured: str, spread: float, most: float) -> tuple[Parameter, Parameter]:
    """The factor on the errors of one `kind` of velocity, and its share of outliers, which is at `most` that."""
    scale = Parameter(
        f"{kind}_error_scale",
        f"k_{letter}",
        "",
        f"Factor on the {measured}' errors",
        "The true errors over the quoted ones, for all but the outliers, and away from any crowding.",
        "nuisance",
        prior=LogNormal(1, spread),
        default=1.0,
    )
    share = Parameter(
        f"{kind}_outlier_share",
        f"t_{letter}",
        "",
        f"Share of outlying {measured}",
        "The share of the members whose errors are three times larger again.",
        "nuisance",
        prior=LogUniform(0.001, most),
        limits=(0, 1),
        harmless_ends=("low",),
        default=0.0,
    )
    return scale, share


# Spectrographs' errors are usually good to 10 or 20%, and a few spectra in a hundred fail. Gaia's errors are worse.
# If its outliers could be as common as the other stars, though, the two kinds could change places.
VELOCITY_ERROR_SCALE, VELOCITY_OUTLIER_SHARE = _error_parameters("velocity", "v", "velocities", 0.15, 0.05)
MOTION_ERROR_SCALE, MOTION_OUTLIER_SHARE = _error_parameters("motion", r"\mu", "proper motions", 0.2, 0.2)
MOTION_EAST, MOTION_NORTH = (
    Parameter(
        f"motion_{way}",
        rf"v_\mathrm{{{way}}}",
        "km/s",
        f"Mean motion to the {way}",
        "Relative to the mean that the reduction took out. Its prior is a little wider than the dispersion.",
        "nuisance",
        prior=Normal(0, 1),
        limits=UNBOUNDED,
        default=0.0,
    )
    for way in ("east", "north")
)
# Most fields are not crowded. In the cores of Gaia's clusters the errors are up to five times too small.
MOTION_CROWDING = Parameter(
    "motion_crowding",
    r"c_\mu",
    "",
    "Crowding of the proper motions",
    "The log of the factor on their errors is larger by this much at the centre than far out.",
    "nuisance",
    prior=LogNormal(0.03, 2),
    limits=(0, 1e20),
    default=0.0,
)
MOTION_CROWDING_RADIUS = Parameter(
    "motion_crowding_radius",
    r"R_\mu",
    "pc",
    "Reach of the crowding",
    "Where the crowding has fallen to half. Its prior is centred on half the stars' median radius.",
    "nuisance",
    prior=LogNormal(1, 0.5),
    distance_power=1,
)
MOTION_CENTRAL_OUTLIER_SHARE = replace(
    MOTION_OUTLIER_SHARE,
    name="motion_central_outlier_share",
    symbol=r"t_{\mu,0}",
    label="Share of outliers in the crowd",
    meaning="The share of outlying proper motions at the centre.",
    harmless_ends=("low", "high"),
)

STAR_PARAMETERS = (
    *(SYSTEMIC_VELOCITY, FOREGROUND_ODDS, BINARY_FRACTION, VELOCITY_ERROR_SCALE, VELOCITY_OUTLIER_SHARE),
    *(MOTION_EAST, MOTION_NORTH, MOTION_ERROR_SCALE, MOTION_CROWDING, MOTION_CROWDING_RADIUS),
    *(MOTION_OUTLIER_SHARE, MOTION_CENTRAL_OUTLIER_SHARE),
)
"""They are in the order in which `star_likelihood.log_likelihood` takes them."""

METALLICITY_PARAMETERS = (
    Parameter(
        "metallicity_error_scale",
        "k_Z",
        "",
        "Factor on the metallicities' errors",
        "The true errors over the quoted ones.",
        "nuisance",
        prior=LogNormal(1, 0.15),
        default=1.0,
    ),
    Parameter(
        "metallicity_offset",
        r"\delta_Z",
        "",
        "Offset of a table's metallicities",
        "In units of its spread, once its mean is matched to the first table's. It allows for another mix of stars.",
        "nuisance",
        prior=Normal(0, 0.5),
        limits=UNBOUNDED,
        default=0.0,
    ),
    Parameter(
        "metallicity_stretch",
        "s_Z",
        "",
        "Stretch of a table's metallicities",
        "The factor on its scale, once its spread is matched to the first table's.",
        "nuisance",
        prior=LogNormal(1, 0.3),
        default=1.0,
    ),
)
"""They follow the others, in a model of several mixed populations."""
