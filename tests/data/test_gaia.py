"""Gaia's tables: units that come from names, correlated errors, parallaxes, and columns that cannot be used."""

from types import SimpleNamespace

import numpy as np
import pytest
from needs import public_data

from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.profiles import rotate
from mpijeans.data.sources import StarSource
from mpijeans.data.tables.positions import parse_centre, read_placed_stars
from mpijeans.data.tables.stars import list_stars
from mpijeans.errors import InputError

N = 40
KM_S = 4.740470 * 10  # One mas/yr at 10 kpc.
_rng = np.random.default_rng(8)
EAST, NORTH = _rng.normal(0, 0.02, (2, N))  # In degrees. On the equator, north is the same way at every star.
ARCHIVE = {
    "source_id": 6817324966725455488 + 128 * np.arange(N),
    "ra": 40 + EAST,
    "dec": NORTH,
    "parallax": _rng.normal(0.1, 0.2, N),
    "parallax_error": _rng.uniform(0.1, 0.3, N),
    "pmra": _rng.normal(2, 0.3, N),
    "pmdec": _rng.normal(-5, 0.3, N),
    "pmra_error": _rng.uniform(0.1, 0.4, N),
    "pmdec_error": _rng.uniform(0.1, 0.4, N),
    "pmra_pmdec_corr": _rng.uniform(-0.8, 0.8, N),
    "radial_velocity": _rng.normal(80, 4, N),
    "radial_velocity_error": _rng.uniform(1, 2, N),
}
VIZIER = "Source RA_ICRS DE_ICRS Plx e_Plx pmRA pmDE e_pmRA e_pmDE pmRApmDEcor RV e_RV"
VASILIEV = "source_id ra dec plx plxe pmra pmdec pmrae pmdece pmcorr"


def renamed(names):
    return dict(zip(names.split(), ARCHIVE.values(), strict=False))


def without(*names):
    return {name: values for name, values in ARCHIVE.items() if name not in names}


def with_first(**cells):
    """The archive's table, with other cells in its first row."""
    return ARCHIVE | {name: np.array([cell, *ARCHIVE[name][1:]], object) for name, cell in cells.items()}


@pytest.fixture
def read(tmp_path, as_csv):
    def read(columns, /, centre="40 0", **keys):
        """The stars in the order of their rows, with what was said of them. `columns` may be a file instead."""
        path = columns
        if isinstance(columns, dict):
            path = tmp_path / "stars.csv"
            path.write_text(as_csv(columns))
        source, warnings = StarSource(file=str(path), **keys), []
        table = RoleTable("stars", source, tmp_path, 1e4, warnings)
        stars, _ = list_stars(read_placed_stars(table, source, centre and parse_centre(centre), 5), source)
        return SimpleNamespace(stars=stars.take(np.argsort(stars.row)), warnings=warnings, notes=" ".join(table.notes))

    return read


def error_matrix(east, north, correlation):
    return KM_S**2 * np.array([[east**2, correlation * east * north], [correlation * east * north, north**2]])


def axes(star):
    """The radial and tangential unit vectors of a star, as rows in east and north."""
    return np.array([[EAST[star], NORTH[star]], [NORTH[star], -EAST[star]]]) / np.hypot(EAST[star], NORTH[star])


def matrix_of(stars, star):
    return np.array([[stars.noise[1, star], stars.covariance[star]], [stars.covariance[star], stars.noise[2, star]]])


@pytest.mark.parametrize(
    "columns",
    [
        ARCHIVE,
        {name.replace("_", " ").title(): ARCHIVE[name] for name in reversed(ARCHIVE)},
        renamed(VIZIER),
        renamed(VASILIEV) | {"x": EAST, "y": NORTH},
    ],
    ids=["archive", "reversed, in words", "VizieR", "Vasiliev"],
)
def test_names_give_units_and_errors_turn_as_a_matrix(read, columns):
    found = read(columns)
    assert found.warnings == [] and "taken from the columns' names" in found.notes
    for star in range(N):
        row = {name: values[star] for name, values in ARCHIVE.items()}
        errors = error_matrix(row["pmra_error"], row["pmdec_error"], row["pmra_pmdec_corr"])
        motion = KM_S * axes(star) @ [row["pmra"], row["pmdec"]]
        np.testing.assert_allclose(found.stars.velocity[1:, star], motion, atol=1e-3)
        np.testing.assert_allclose(matrix_of(found.stars, star), axes(star) @ errors @ axes(star).T, atol=1e-3)
    np.testing.assert_allclose(found.stars.parallax, ARCHIVE["parallax"])
    np.testing.assert_allclose(found.stars.parallax_error, ARCHIVE["parallax_error"])
    np.testing.assert_allclose(found.stars.velocity[0], np.nan if "plxe" in columns else ARCHIVE["radial_velocity"])


def test_turning_twice_changes_nothing(read):
    stars = read(with_first(pmra="", pmdec="")).stars
    before = stars.velocity, stars.noise, stars.covariance
    for one, other in zip(rotate(*rotate(*before, stars.azimuth), stars.azimuth), before, strict=True):
        np.testing.assert_allclose(one, other)


def test_a_stated_unit_prevails_and_is_not_mixed_with_a_known_one(read):
    found = read(ARCHIVE, units={"v": "m/s", "error": "m/s"})
    np.testing.assert_allclose(found.stars.velocity[0], ARCHIVE["radial_velocity"] / 1000)
    assert found.warnings == []
    for found in (
        read(ARCHIVE, units={"pmra": "arcsec/yr", "pmdec": "arcsec/yr"}),
        read(without("pmra") | {"pmra [arcsec/yr]": ARCHIVE["pmra"] / 1000}),
    ):
        assert np.isnan(found.stars.velocity[1:]).all() and "pmra and pmdec need units" in found.warnings[0]


@pytest.mark.parametrize(
    ("columns", "keys", "message"),
    [
        (renamed("id ra dec a b pmra pmdec pmra_err pmdec_err"), {}, 'column "pmra": no unit'),
        (renamed("id ra dec a b c d e f g RV e_RV"), {}, 'column "RV": no unit'),
        (without("ra", "dec") | {"x": EAST, "y": NORTH}, {}, 'column "x": no unit'),
        (renamed(VASILIEV) | {"x": EAST, "y": NORTH}, {"centre": None}, "need the system's centre"),
        (with_first(pmra_pmdec_corr=1.2), {}, 'line 2, column "pmra_pmdec_corr": 1.2 does not lie between -1 and 1'),
        (without("radial_velocity_error"), {"columns": {"v": "radial_velocity"}}, "found no error column"),
        (without("pmra_error") | {"radial_velocity": np.nan}, {}, "found no error_pmra column"),
    ],
)
def test_refusals(read, columns, keys, message):
    with pytest.raises(InputError, match=message):
        read(columns, **keys)


def test_blank_and_perfect_correlations(read):
    blank = read(with_first(pmra_pmdec_corr=""))
    assert blank.stars.covariance[0] == read(with_first(pmra_pmdec_corr=0)).stars.covariance[0]
    assert "blank in 1 of the rows" in blank.notes
    small, large = np.linalg.eigvalsh(matrix_of(read(with_first(pmra_pmdec_corr=-1)).stars, 0))
    assert 1e-5 < small / large < 1e-3


@pytest.mark.parametrize(
    ("columns", "lost", "warning"),
    [
        (without("radial_velocity_error"), "v", "velocities need errors"),
        (without("radial_velocity"), "v", "no line-of-sight velocity is found"),
        (ARCHIVE | {"radial_velocity_error": np.nan}, "v", "so v is not used"),
        (without("pmdec_error"), "motion", "pmra and pmdec need errors"),
        (without("parallax_error"), "parallax", "parallaxes need errors"),
        (ARCHIVE | {"parallax_error": 0}, "parallax", "no positive error"),
        (with_first(parallax="<0.1"), "parallax", 'line 2, column "parallax": "<0.1" is not a number'),
    ],
)
def test_an_unusable_column_does_not_block_the_others(read, columns, lost, warning):
    found = read(columns)
    values = {"v": found.stars.velocity[0], "motion": found.stars.velocity[1:], "parallax": found.stars.parallax}
    assert np.isnan(values.pop(lost)).all() and np.isfinite(np.vstack(list(values.values()))).all()
    assert len(found.warnings) == 1 and warning in found.warnings[0]


def test_rows_without_motions_get_a_note(read):
    astrometry = dict.fromkeys([name for name in ARCHIVE if name.startswith("p")], "")
    found = read(with_first(**astrometry) | {"radial_velocity": np.nan, "radial_velocity_error": np.nan})
    assert found.warnings == [] and "1 of the rows have no proper motion" in found.notes
    assert np.isnan([*found.stars.velocity[:, 0], found.stars.parallax[0]]).all() and found.stars.covariance[0] == 0
    half = read(with_first(pmdec=""))
    assert np.isnan(half.stars.velocity[1:, 0]).all() and "other motion on the sky" in half.warnings[0]


def test_repeated_motions_are_weighted_by_their_matrices(read):
    """The first star has the motions of rows 0 and 1, and the second of them is printed twice."""
    columns = {name: values[[0, 1, *range(1, N)]] for name, values in ARCHIVE.items()}
    for name in ("source_id", "ra", "dec"):
        columns[name][1:3] = columns[name][0]
    stars = read(columns).stars
    errors = [ARCHIVE[name][:2] for name in ("pmra_error", "pmdec_error", "pmra_pmdec_corr")]
    weights = np.linalg.inv(error_matrix(*errors).transpose(2, 0, 1))
    combined = np.linalg.inv(weights.sum(axis=0))
    mean = combined @ np.einsum("sij,js->i", weights, KM_S * np.array([ARCHIVE["pmra"][:2], ARCHIVE["pmdec"][:2]]))
    assert (len(stars.row), stars.epochs[0]) == (N - 1, 2)
    np.testing.assert_allclose(stars.velocity[1:, 0], axes(0) @ mean, atol=1e-3)
    np.testing.assert_allclose(matrix_of(stars, 0), axes(0) @ combined @ axes(0).T, atol=1e-3)
    assert stars.parallax[0] == pytest.approx(
        np.average(ARCHIVE["parallax"][:2], weights=ARCHIVE["parallax_error"][:2] ** -2)
    )


def test_close_gaia_sources_are_not_repeats(read):
    pairs = ARCHIVE | {
        "ra": np.repeat(ARCHIVE["ra"][::2], 2),
        "dec": np.repeat(NORTH[::2], 2) + np.arange(N) % 2 / 7200,
    }
    assert len(read(pairs).stars.row) == N
    assert len(read(pairs | {"source_id": np.arange(N)}).stars.row) == N / 2


def test_vasiliev_and_baumgardt_unedited(read):
    path = public_data("gaia-clusters/NGC_7099_M_30.txt")
    found = read(path, "325.092133 -23.179861")
    plx, pmra, pmdec, _, east, north, correlation = np.loadtxt(path, usecols=range(5, 12), unpack=True)
    stars = found.stars
    assert found.warnings == []
    np.testing.assert_allclose(stars.parallax, plx)
    np.testing.assert_allclose(np.hypot(*stars.velocity[1:]), KM_S * np.hypot(pmra, pmdec), rtol=1e-6)
    determinant = KM_S**4 * (east * north) ** 2 * (1 - correlation**2)
    np.testing.assert_allclose(stars.noise[1] * stars.noise[2] - stars.covariance**2, determinant, rtol=1e-5)


@pytest.mark.parametrize(("cluster", "centre"), [("NGC 104", "6.0238 -72.0813"), ("NGC 6752", "287.7171 -59.9846")])
def test_baumgardts_stars_match_slices_of_their_lines(read, cluster, centre):
    path = public_data("as-published/baumgardt-stars-excerpt.txt")
    lines = [line for line in path.read_text().splitlines() if line.startswith(cluster)]
    sliced = np.array([[line[53:61], line[61:70], line[108:115], line[120:].strip() or 1] for line in lines], float)
    stars = read(path, centre, select={"Cluster": cluster}).stars
    found = np.array([stars.velocity[0], np.sqrt(stars.noise[0]), stars.weight]).T
    np.testing.assert_allclose(found, sliced[:, :3])
    np.testing.assert_array_equal(stars.variable, sliced[:, 3] < 0.01)


def test_the_archives_other_speeds_are_no_velocities(read):
    speeds = {f"{name} [km/s]": 5 + EAST for name in ("vbroad", "vbroad_error", "rv_amplitude_robust")}
    found = read(without("radial_velocity", "radial_velocity_error") | speeds)
    assert np.isnan(found.stars.velocity[0]).all() and found.warnings == []
