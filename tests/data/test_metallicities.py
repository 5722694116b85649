"""How metallicities are read, and how they help to find the members."""

import numpy as np
import pytest
from astropy.table import Table
from scipy.optimize import minimize

from mpijeans.data.profiles import metallicity_density
from mpijeans.data.reduction.metallicity import fit_metallicities

COUNT = 30
_RNG = np.random.default_rng(0)
STARS = {"R [pc]": np.arange(1.0, COUNT + 1), "v [km/s]": _RNG.normal(0, 5, COUNT).round(2), "error [km/s]": 1}
FEH = np.linspace(-3.5, -1.5, COUNT).round(3)[_RNG.permutation(COUNT)]
OTHER = FEH[::-1] + 3


@pytest.fixture
def read(load, as_csv):
    """Load the stars with these further columns. Their order is that of the rows."""

    def read(further, **keys):
        loaded = load(stars={"content": as_csv(STARS | further), "keep_foreground": True} | keys)
        return loaded.observations.stars, " ".join(loaded.warnings), " ".join(loaded.inspection["notes"])

    return read


@pytest.mark.parametrize(
    ("value", "error"),
    [
        ("[Fe/H]", "e_[Fe/H]"),
        ("[Fe/H] [dex]", "e_[Fe/H] [dex]"),
        ("[M/H] (dex)", "[M/H]_err"),
        (r"$[\mathrm{Fe}/\mathrm{H}]$", r"$\sigma_{[\mathrm{Fe}/\mathrm{H}]}$"),
        ("metallicity [Fe/H]", "err [Fe/H]"),
        ("[Fe/H]", "E [Fe/H]"),
        ("FE_H", "FE_H_ERR"),
        ("feh50", "feh_calib_std"),
        ("ew_feh", "ew_feh_err"),
        ("[Fe/H]_CaT [furlongs]", "e_[Fe/H]_CaT"),
        ("<SigMg> [0.1nm]", "e_<SigMg> [0.1nm]"),
        ("EW_CaT", "EW_CaT_std"),
        ("W'", "e_W'"),
    ],
)
def test_names_are_recognised(read, value, error):
    stars, warnings, notes = read({"[alpha/Fe]": OTHER, "e_[alpha/Fe]": 0.3, value: FEH, error: 0.1})
    np.testing.assert_allclose(stars.metallicity, FEH)
    np.testing.assert_allclose(stars.metallicity_noise, 0.01)
    assert warnings == ""
    assert f"{COUNT} of {COUNT} stars have a metallicity" in notes


def test_other_columns_are_not_taken_for_it(read):
    names = ["[alpha/Fe]", "[Mg/Fe]", "[C/Fe]", "M_H [mag]", "e_[Fe/H]", "feh_flag", "feh16", "EW_NaI", "z_helio"]
    assert np.isnan(read(dict.fromkeys(names, OTHER))[0].metallicity).all()


def test_the_user_may_choose_a_column_or_none(read):
    columns = {"feh": FEH, "e_feh": 0.1, "index": OTHER, "index_err": 0.2}
    stars, _, _ = read(columns, columns={"metallicity": "index"})
    np.testing.assert_allclose([stars.metallicity, stars.metallicity_noise], np.broadcast_arrays(OTHER, 0.04))
    assert np.isnan(read(columns, columns={"metallicity": False})[0].metallicity).all()


def test_of_two_columns_the_fuller_is_read_with_its_own_error(read):
    stars, _, notes = read({"[Fe/H]1": np.r_[np.nan, OTHER[1:]], "e_[Fe/H]1": 0.1, "[Fe/H]2": FEH})
    np.testing.assert_allclose([stars.metallicity, stars.metallicity_noise], np.broadcast_arrays(FEH, 0))
    assert 'metallicity = "[Fe/H]1"' in notes
    assert "no errors are found" in notes


@pytest.mark.parametrize(
    ("errors", "expected"),
    [({"feh_err_hi": 0.3, "feh_err_lo": -0.1}, 0.2), ({"e_feh": 0}, 0), ({"e_feh [nm]": 0.01}, 0.1)],
)
def test_errors_of_other_forms(read, errors, expected):
    np.testing.assert_allclose(read({"feh [0.1nm]": FEH} | errors)[0].metallicity_noise, expected**2)


@pytest.mark.parametrize(
    ("value", "error", "flag"),
    [
        *((cell, 0.1, "") for cell in (-999, 99.9, 9.99, -9.9, -77, "inf", "<-3.0", "bad")),
        *((-2.0, cell, "") for cell in (0, -1, 99, 1e5, "")),
        (-2.0, 0.1, "<"),
    ],
)
def test_a_star_with_no_usable_metallicity_stays_and_is_reported(read, value, error, flag):
    rest = COUNT - 1
    stars, warnings, notes = read(
        {"l_feh": [flag, *[""] * rest], "feh": [value, *FEH[1:]], "e_feh": [error, *[0.1] * rest]}
    )
    np.testing.assert_allclose(stars.metallicity, [np.nan, *FEH[1:]])
    np.testing.assert_allclose(stars.metallicity_noise, [np.nan, *[0.01] * rest])
    assert "-999 is read as" in notes if value == -999 else 'feh"' in warnings


@pytest.mark.parametrize("cell", [0, -9, "..."])
def test_a_placeholder_may_fill_most_of_the_column(read, cell):
    stars, _, _ = read({"feh": [*[cell] * 20, *FEH[20:]]})
    np.testing.assert_allclose(stars.metallicity, [*[np.nan] * 20, *FEH[20:]])


@pytest.mark.parametrize("cells", [0, "poor", '"-1,5"', ""])
def test_a_useless_column_stops_nothing(read, cells):
    stars, warnings, notes = read({"feh": cells})
    assert np.isnan(stars.metallicity).sum() == COUNT
    assert '"feh"' in warnings + notes


def test_a_column_of_arrays_stops_nothing(load, tmp_path):
    columns = STARS | {"error [km/s]": np.ones(COUNT), "feh": np.ones((COUNT, 3))}
    table = Table(list(columns.values()), names=["R", "v", "error", "feh"], units=["pc", "km/s", "km/s", ""])
    table.write(tmp_path / "stars.fits")
    assert np.isnan(load(stars={"file": "stars.fits"}).observations.stars.metallicity).sum() == COUNT


@pytest.mark.parametrize(("errors", "expected"), [({"e_feh": [0.1, 0.2]}, (-1.9, 0.008)), ({}, (-1.75, 0))])
def test_repeats_are_combined(load, as_csv, errors, expected):
    rows = {name: np.repeat(np.broadcast_to(column, COUNT), 2) for name, column in STARS.items()}
    rows |= {"id": np.repeat(np.arange(COUNT), 2), "feh": np.r_[-2.0, -1.5, np.repeat(FEH[1:], 2)]}
    stars = load(stars=as_csv(rows | {name: each * COUNT for name, each in errors.items()})).observations.stars
    assert (stars.metallicity[0], stars.metallicity_noise[0]) == pytest.approx(expected)


def test_each_table_keeps_its_own_scale(load, as_csv, tmp_path):
    for name, scale in (("a", 1), ("b", 100)):
        (tmp_path / name).write_text(as_csv(STARS | {"metallicity": scale * FEH}))
    first, second = load(stars=["a", "b"]).observations.stars.instruments
    assert first.metallicity_mean == pytest.approx(-2.5)
    assert (second.metallicity_mean, second.metallicity_spread) == pytest.approx((-250, 100 * first.metallicity_spread))


def test_the_members_density_is_the_best_fit():
    rng = np.random.default_rng(1)
    noise = rng.uniform(0.05, 0.3, 200) ** 2
    value = rng.normal(-2, np.sqrt(0.4**2 + noise))
    best = minimize(lambda x: -np.log(metallicity_density(value, noise, *x)).sum(), [-2, 0.4]).x
    found = fit_metallicities(value, noise, np.ones(200), has_foreground=False)
    assert (found.mean, found.spread) == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize(
    ("value", "noise"), [([-2], 0), ([0], 0), ([-2, -2.01, -2.02], 0.04), ([-2.5, -2.52, -3.4], 0)]
)
@pytest.mark.parametrize("membership", [0, 1])
def test_a_few_metallicities_still_give_a_spread(value, noise, membership):
    found = fit_metallicities(*np.broadcast_arrays(np.array(value, float), float(noise), float(membership)), True)
    assert min(value) <= found.mean <= max(value)
    assert 0.1 < found.spread <= 1
    assert not found.wild.any()
    assert (found.favour == 1).all()


@pytest.mark.parametrize(("outsiders", "mean", "weakest"), [(1, -0.5, 0.8), (200, -2.0, 1), (200, -3.0, 1)])
def test_only_a_well_measured_and_richer_foreground_counts(outsiders, mean, weakest):
    rng = np.random.default_rng(2)
    value = rng.normal(np.repeat([-2, mean], [200, outsiders]), 0.4)
    favour = fit_metallicities(value, np.zeros_like(value), np.repeat([1.0, 0.0], [200, outsiders]), True).favour
    assert weakest <= favour.min() <= favour.max() <= 1 / weakest


def test_metallicities_part_the_members_from_a_foreground_of_their_own_velocity(load, as_csv):
    rng, count = np.random.default_rng(3), 200
    inside = 0.9 * rng.random(count)
    radius = np.r_[20 * np.sqrt(inside / (1 - inside)), 60 * np.sqrt(rng.random(count))]
    velocity = rng.normal(0, np.repeat([8, 50], count))
    feh = rng.normal(np.repeat([-2.2, -0.6], count), 0.35)
    feh[0], feh[1] = -4.5, np.nan
    table = as_csv({"R [pc]": radius, "v [km/s]": velocity, "error [km/s]": 1, "feh": feh, "e_feh": 0.1})
    plain, helped = (load(stars={"content": table, "columns": each}) for each in ({"metallicity": False}, None))

    def purity(stars):
        return stars.membership[stars.row <= count].sum() / stars.membership.sum()

    stars = helped.observations.stars
    assert purity(plain.observations.stars) < 0.9 < 0.97 < purity(stars)
    assert helped.inspection["sigma"] == pytest.approx(velocity[:count].std(), rel=0.05)
    (own,) = stars.instruments
    assert (own.metallicity_mean, own.metallicity_spread) == pytest.approx((-2.2, 0.335), abs=0.06)
    assert stars.evidence[stars.row == 1] >= 1
    assert stars.evidence[stars.row == 2] == 1
    assert np.median(stars.evidence[stars.row > count]) < 0.05
