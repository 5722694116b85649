"""Published memberships, parallaxes, understated errors, perspective and several tables, on stars of known truth."""

import numpy as np
import pytest
from scipy import stats

SIZE, SIGMA = 100.0, 6.0
KM_S_PER_MAS_YR = 47.4047  # at the 10 kpc that `load` gives


def system(rng, members, foreground=0):
    """Plummer members, and then a foreground that is even on the sky and lies right under their peak."""
    enclosed = rng.uniform(0, 0.94, members)
    radius = SIZE * np.append(np.sqrt(enclosed / (1 - enclosed)), 4 * np.sqrt(rng.random(foreground)))
    angle = rng.uniform(0, 2 * np.pi, len(radius))
    velocity = np.append(rng.normal(0, np.hypot(SIGMA, 1), members), rng.normal(15, 35, foreground))
    return {"x [pc]": radius * np.sin(angle), "y [pc]": radius * np.cos(angle), "v [km/s]": velocity, "error [km/s]": 1}


def motions(stars, east, north, error):
    places = {key: stars[key] for key in ("x [pc]", "y [pc]")}
    return places | {"vx [km/s]": east, "vy [km/s]": north, "error_x [km/s]": error, "error_y [km/s]": error}


@pytest.fixture
def reduce(load, as_csv, tmp_path):
    def reduce(*tables, keys=None, **others):
        for number, table in enumerate(tables):
            (tmp_path / f"stars{number}.csv").write_text(as_csv(table))
        stars = [{"file": f"stars{number}.csv", **(keys or {})} for number in range(len(tables))]
        return load(stars=stars, brightness=None, half_light_radius=f"{SIZE}pc", **others)

    return reduce


def published(kind, stars, is_member, rng):
    velocity, radius = stars["v [km/s]"], np.hypot(stars["x [pc]"], stars["y [pc]"])
    own = stats.norm(0, np.hypot(SIGMA, 1))
    odds = 17 / (1 + (radius / SIZE) ** 2) ** 2 * own.pdf(velocity) / stats.norm(15, 35).pdf(velocity)
    looks_right = is_member | (rng.random(len(radius)) < 0.3)
    kinds = {
        "posterior": odds / (1 + odds),
        "p-value": 2 * own.sf(np.abs(velocity)),
        "graded": np.where(looks_right, 0.95, 0.15) * np.exp(-((velocity / 25) ** 2) / 2),
        "flag": is_member,
        "cut in velocity": np.abs(velocity) < 4 * SIGMA,
    }
    return np.round(1.0 * kinds[kind], 3)


@pytest.mark.parametrize("kind", ["posterior", "p-value", "graded", "flag", "cut in velocity"])
def test_no_kind_of_membership_biases_the_dispersion(reduce, kind):
    rng, ratios, is_member = np.random.default_rng(0), [], np.arange(1600) < 800
    for _ in range(3):
        stars = system(rng, 800, 800)
        look = reduce(stars | {"Pmem": published(kind, stars, is_member, rng)}).inspection
        ratios.append(look["sigma"] / np.sqrt(stars["v [km/s]"][is_member].var() - 1))
        assert look["members"] == pytest.approx(800, rel=0.001 if kind == "flag" else 0.1)
    assert np.mean(ratios) == pytest.approx(1, abs=0.05)  # Each ratio scatters by 0.03.
    assert "not used as a prior" in "".join(look["notes"])


def test_five_likely_members_are_five(reduce):
    stars = system(np.random.default_rng(1), 5, 30) | {"Pmem": np.where(np.arange(35) < 5, 0.8, 0)}
    assert len(reduce(stars).observations.stars.radius) == 5


def test_six_members_with_p_values_are_six(reduce):
    stars = system(np.random.default_rng(1), 6)
    assert (
        reduce(stars | {"Pmem": published("p-value", stars, True, np.random.default_rng(1)) / 2}).inspection["members"]
        == 6
    )


def test_keep_foreground_overrules_a_membership(reduce):
    stars = system(np.random.default_rng(2), 40, 20) | {"Pmem": np.repeat([0.9, 0.1, 0], [40, 15, 5])}
    sample = reduce(stars, keys={"keep_foreground": True}).observations.stars
    assert (sample.membership.tolist(), sample.instruments[0].has_foreground) == ([1] * 55, False)


def test_parallax_rejects_a_foreground_that_moves_with_the_members(reduce):
    rng = np.random.default_rng(3)
    stars = motions(system(rng, 300, 200), *rng.normal(0, np.repeat([SIGMA, 2 * SIGMA], [300, 200]), (2, 500)), 0.5)
    parallax = np.append(np.full(300, 0.1), rng.uniform(0.8, 2, 200)) + rng.normal(0, 0.1, 500)
    loaded = reduce(stars | {"parallax [mas]": parallax, "parallax_error [mas]": 0.1})
    assert loaded.inputs[0]["dropped"] == {"parallax": 200}
    assert loaded.inspection["sigma"] == pytest.approx(SIGMA, rel=0.07)
    wrong = reduce(stars | {"parallax [mas]": parallax + 0.3, "parallax_error [mas]": 0.1})
    assert "Check the distance" in wrong.inspection["headline_warnings"][0]


@pytest.mark.parametrize("factor", [1.0, 1.3])
def test_errors_that_are_too_small_do_not_pass_for_dispersion(reduce, factor):
    rng, error = np.random.default_rng(4), np.geomspace(2, 60, 3000)
    east, north = rng.normal(0, np.hypot(SIGMA, factor * error), (2, 3000))
    look = reduce(motions(system(rng, 3000), east, north, error)).inspection
    assert look["sigma"] == pytest.approx(SIGMA, rel=0.07)
    assert look["instruments"][0]["motion_error_scale"] == pytest.approx(factor, abs=0.06)


def test_heavy_tails_do_not_pass_for_errors_that_are_all_alike(reduce):
    rng = np.random.default_rng(4)
    east, north = rng.normal(0, np.hypot(rng.choice([3, 9], 2000), 3), (2, 2000))
    look = reduce(motions(system(rng, 2000), east, north, 3)).inspection
    assert (look["sigma"], look["instruments"][0]["motion_error_scale"]) == (pytest.approx(45**0.5, rel=0.05), 1)


def test_rotation_is_measured_in_both_planes_and_kept_for_clusters(reduce):
    rng = np.random.default_rng(5)
    stars = system(rng, 1500)
    angle = np.arctan2(stars["x [pc]"], stars["y [pc]"])
    stars["v [km/s]"] += 3 * np.cos(angle - np.radians(70))
    east, north = rng.normal(0, SIGMA, (2, 1500)) + 2 * np.array([np.cos(angle), -np.sin(angle)])
    loaded = reduce(stars | motions(stars, east, north, 0.1))
    along, across = (loaded.inspection["rotation"][key] for key in ("line_of_sight", "sky"))
    assert (along["speed"], across["speed"]) == pytest.approx((3, 2), abs=0.5)
    assert along["position_angle"] == pytest.approx(70, abs=10)
    assert (along["share"], across["share"]) == pytest.approx((4.5 / 40.5, 4 / 40), abs=0.04)
    sample = loaded.observations.stars
    assert sample.gradient.any()
    assert sample.velocity[0] + sample.gradient + sample.systemic == pytest.approx(stars["v [km/s]"][sample.row - 1])


def on_the_sky(stars, east, north):
    """The stars about RA 180 and Dec 0, with proper motions in mas/yr."""
    ra, dec = 180 + np.degrees(stars["x [pc]"] / 1e4), np.degrees(stars["y [pc]"] / 1e4)
    table = {"ra [deg]": ra, "dec [deg]": dec, "pmra": east / KM_S_PER_MAS_YR, "pmdec": north / KM_S_PER_MAS_YR}
    return table | {"pmra_error": 0.002, "pmdec_error": 0.002}


def test_perspective_comes_from_the_flag_or_from_another_table(reduce):
    rng = np.random.default_rng(6)
    stars = system(rng, 800)
    shrinking = on_the_sky(stars, *(rng.normal(0, SIGMA, 800) - 400 * stars[key] / 1e4 for key in ("x [pc]", "y [pc]")))
    spectra = system(rng, 30)
    spectra["v [km/s]"] += 400

    def mean_radial(loaded):
        return np.nanmean(loaded.observations.stars.velocity[1])

    unknown = reduce(shrinking, centre="180 0")
    assert mean_radial(unknown) < -3 and "--systemic-velocity" in "".join(unknown.warnings)
    for loaded in (
        reduce(shrinking, centre="180 0", systemic_velocity="400km/s"),
        reduce(shrinking, spectra, centre="180 0"),
    ):
        assert abs(mean_radial(loaded)) < 0.6 and "--systemic-velocity" not in "".join(loaded.warnings)


def test_velocities_that_were_corrected_for_perspective_are_not_corrected_again(reduce):
    rng = np.random.default_rng(7)
    stars = system(rng, 200)
    table = on_the_sky(stars, *rng.normal(500, SIGMA, (2, 200))) | {
        key: stars[key] for key in ("v [km/s]", "error [km/s]")
    }
    look = reduce(table, centre="180 0").inspection
    assert (look["sigma"], look["gradient"]) == (pytest.approx(SIGMA, rel=0.1), None)


def test_two_instruments_have_a_zero_point_and_share_no_star(reduce):
    stars = system(np.random.default_rng(8), 400)
    first, second = (
        {key: np.broadcast_to(value, 400)[part] for key, value in stars.items()}
        for part in (slice(250), slice(200, None))
    )
    second |= {"v [km/s]": second["v [km/s]"] + 12, "error [km/s]": 0.5}
    loaded = reduce(first, second)
    sample = loaded.observations.stars
    assert np.bincount(sample.instrument).tolist() == [200, 200]
    assert loaded.inputs[0]["dropped"] == {"measured better in another table": 50}
    assert loaded.inspection["instruments"][1]["zero_point"] == pytest.approx(12, abs=1.5)
    assert loaded.inspection["sigma"] == pytest.approx(SIGMA, rel=0.08)
    assert ["50 stars also" in each or "zero point" in each for each in loaded.warnings] == [True, True]
