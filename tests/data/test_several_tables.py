"""Several tables of one kind. The light is a Plummer sphere, against which every joined profile is checked."""

from pathlib import Path

import numpy as np
import pytest

from mpijeans import InputError
from mpijeans.data import loading
from mpijeans.data.loading import load_data
from mpijeans.data.sources import DataSource

CORE = 5.0
BINS = "R [pc],sigma [km/s],error [km/s],set\n1,6,0.5,a\n3,5,0.4,a\n6,4,0.4,b\n12,3,0.5,b\n"
MOTIONS = "R [pc],sigma_R [km/s],error_R [km/s],sigma_T [km/s],error_T [km/s]\n2,6,0.5,6,0.5\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("bins.csv").write_text(BINS)


def load(**keys):
    size = {} if keys.keys() & {"brightness", "positions"} else {"half_light_radius": "5pc"}
    return load_data(DataSource(**{"extinction": 0, "dispersion": "bins.csv"} | size | keys), Path())


def write(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=header, comments="")
    return name


def plummer(radius):
    return (1 + (radius / CORE) ** 2) ** -2


def magnitudes(name, low, high, peak, error=0.03, stated=None):
    radius = np.geomspace(low, high, 40)
    mu = 26.40 - 2.5 * np.log10(peak * plummer(radius)) + np.random.default_rng(1).normal(0, error, 40)
    return write(name, "R [pc],mu [mag/arcsec2],error [mag]", radius, mu, np.full(40, stated or error))


def counts(name, low, high, peak, background=0.0, shape=plummer):
    edges = np.geomspace(low, high, 21)
    radius, area = np.sqrt(edges[1:] * edges[:-1]), np.pi * np.diff(edges**2)
    stars = np.random.default_rng(2).poisson((peak * shape(radius) + background) * area)
    return write(name, "R [pc],density [1/pc2],error [1/pc2]", radius, stars / area, np.sqrt(stars) / area)


def positions(name, low, high, stars):
    share = np.random.default_rng(stars).random(stars)
    radius = CORE * np.sqrt(share / (1 - share))
    return write(name, "R [pc]", radius[(radius > low) & (radius < high)])


def assert_plummer(tracer, peak, background=0.0, within=0.05):
    """The points inside and outside the core must both lie on the true curve."""
    ratio = tracer.value / (peak * plummer(tracer.radius) + background)
    for part in (tracer.radius < CORE / 2, tracer.radius > 2 * CORE):
        assert np.median(ratio[part]) == pytest.approx(1, abs=within)


def test_each_further_binned_table_is_an_instrument():
    Path("more.csv").write_text(BINS.replace("0.4", "0.3"))
    Path("pm.csv").write_text(MOTIONS)
    Path("pm2.csv").write_text(MOTIONS.replace("\n2,", "\n9,"))
    loaded = load(dispersion=["bins.csv", "more.csv"], proper_motion=["pm.csv", "pm2.csv"])
    points = loaded.observations.kinematics
    assert np.bincount(points.instrument).tolist() == [4 + 2, 4, 2]
    assert points.radius[points.instrument == 2].tolist() == [9, 9]
    assert [each["path"] for each in loaded.inputs] == ["bins.csv", "more.csv", "pm.csv", "pm2.csv"]
    assert len({each["sha256"] for each in loaded.inputs}) == 4
    assert not load(proper_motion="pm.csv").observations.kinematics.instrument.any()


def test_a_file_may_be_given_twice_only_for_different_rows():
    Path("copy.csv").write_text(BINS)
    with pytest.raises(InputError, match=r"copy\.csv: 4 of its rows are also given by bins\.csv"):
        load(dispersion=["bins.csv", "copy.csv"])
    with pytest.raises(InputError, match="2 of its rows"):
        load(dispersion=["bins.csv", {"file": "bins.csv", "select": {"set": "a"}}])
    with pytest.raises(InputError, match="would count twice"):
        load(brightness=[magnitudes("light.csv", 1, 20, 100)] * 2)
    halves = load(dispersion=[{"file": "bins.csv", "select": {"set": name}} for name in "ab"])
    assert halves.observations.kinematics.instrument.tolist() == [0, 0, 1, 1]


def test_a_cure_names_the_one_table_that_needs_it():
    Path("bare.csv").write_text(BINS.replace("R [pc]", "R"))
    with pytest.raises(InputError, match=r"bare\.csv.*--unit dispersion2:radius="):
        load(dispersion=["bins.csv", "bare.csv"])


def stars(name, count):
    random = np.random.default_rng(count)
    columns = random.uniform(1, 20, count), random.normal(50, 5, count), np.ones(count)
    return write(name, "R [pc],v [km/s],error [km/s]", *columns)


def test_the_reduction_gets_every_table_of_stars_and_the_systemic_velocity(monkeypatch):
    calls = []

    def reduce_the_first(tables, size, systemic_velocity, published):
        calls.append(([int(each.table.kept.sum()) for each in tables], systemic_velocity))
        return reduce_stars(tables[:1], size, systemic_velocity, published)

    reduce_stars = loading.reduce_stars
    monkeypatch.setattr(loading, "reduce_stars", reduce_the_first)
    load(stars=[stars("a.csv", 20), stars("b.csv", 3)], systemic_velocity="-185000 m/s")
    assert calls == [([20, 3], pytest.approx(-185))]


def test_a_fit_takes_five_members_and_no_fewer():
    assert len(load(stars=stars("five.csv", 5), dispersion=None).observations.stars.radius) == 5
    with pytest.raises(InputError, match="too few stars"):
        load(stars=stars("four.csv", 4), dispersion=None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("490", 'has no unit. Write "490km/s"'), ("490pc", "not a unit of speed"), ("fast", "cannot read")],
)
def test_a_bad_systemic_velocity_is_refused(text, cause):
    with pytest.raises(InputError, match=f"systemic_velocity: .*{cause}"):
        load(systemic_velocity=text)


def test_a_systemic_velocity_without_stars_draws_a_warning():
    assert any("systemic_velocity is not used" in each for each in load(systemic_velocity="490km/s").warnings)


def test_inner_counts_take_the_luminosity_of_outer_magnitudes():
    loaded = load(brightness=[counts("inner.csv", 0.5, 7, 900), magnitudes("outer.csv", 2, 40, 100)])
    tracer = loaded.observations.tracer
    assert (len(tracer.radius), tracer.quantity, tracer.counted_outskirts) == (60, "luminosity", False)
    assert_plummer(tracer, 100)
    assert not loaded.warnings
    assert any(note.startswith("inner.csv: its values are multiplied by 0.11") for note in loaded.inspection["notes"])


def test_the_background_of_the_outermost_table_is_kept():
    files = [counts("inner.csv", 0.5, 15, 2000, background=100), counts("outer.csv", 4, 60, 200, background=0.5)]
    assert_plummer(load(brightness=files).observations.tracer, 2000, background=5, within=0.1)
    tracer = load(brightness=[files[1], magnitudes("light.csv", 0.5, 15, 100)]).observations.tracer
    assert_plummer(tracer, 100, background=0.25, within=0.1)
    assert tracer.counted_outskirts


def test_tables_of_two_depths_stay_counts_of_stars():
    loaded = load(positions=[positions("deep.csv", 0, 9, 20_000), positions("wide.csv", 3, 40, 6000)])
    tracer = loaded.observations.tracer
    assert_plummer(tracer, 20_000 / (np.pi * CORE**2), within=0.1)
    assert (tracer.value / tracer.error).sum() == pytest.approx(sum(each["used"] for each in loaded.inputs[:2]) - 5)
    assert loaded.inspection["half_light_radius"] == pytest.approx(CORE, rel=0.05)


def test_a_table_with_understated_errors_does_not_outweigh_the_other():
    files = [magnitudes("fine.csv", 0.5, 20, 100), magnitudes("rough.csv", 1, 30, 40, error=0.3, stated=0.01)]
    tracer = load(brightness=files).observations.tracer
    assert tracer.error[[0, -1]] == pytest.approx(0.4 * np.log(10) * np.array([0.03, 0.3]), rel=0.25)


def test_shapes_that_disagree_draw_a_warning():
    crowded = counts("crowded.csv", 0.5, 40, 300, shape=lambda radius: plummer(radius) * radius / (radius + 3))
    (warning,) = load(brightness=[magnitudes("light.csv", 0.5, 20, 100), crowded]).warnings
    assert "shape disagrees" in warning


def test_tables_that_do_not_overlap_must_share_a_scale():
    inner = magnitudes("inner.csv", 0.5, 5, 100)
    loaded = load(brightness=[inner, magnitudes("outer.csv", 5.5, 40, 100)])
    assert_plummer(loaded.observations.tracer, 100)
    assert "does not overlap" in loaded.warnings[0]
    with pytest.raises(InputError, match="the light steps"):
        load(brightness=[inner, magnitudes("outer.csv", 5.5, 40, 300)])
    with pytest.raises(InputError, match="only one gives a luminosity"):
        load(brightness=[inner, counts("outer.csv", 5.5, 40, 100)])
    with pytest.raises(InputError, match="equally deep"):
        load(brightness=[counts("inner.csv", 0.3, 1, 900), counts("outer.csv", 15, 40, 900)])
