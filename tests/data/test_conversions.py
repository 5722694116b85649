"""Binned tables against values worked out independently."""

import numpy as np
import pytest

PC_PER_ARCSEC = 1e4 / 206264.806  # at the fixture's 10 kpc
RADII = np.array([1.0, 2, 3, 4])


def test_magnitudes(load, as_csv):
    table = as_csv({"R [arcmin]": RADII, "mu [mag/arcsec2]": 21.9, "error [mag]": 0.1})
    tracer = load(brightness=table, extinction=0.5).observations.tracer
    assert tracer.radius == pytest.approx(RADII * 60 * PC_PER_ARCSEC)
    assert tracer.value == pytest.approx(100)
    assert tracer.error == pytest.approx(0.0921034)
    assert (tracer.quantity, tracer.noise, tracer.errors_from_weights) == ("luminosity", "log", False)
    assert "no extinction" in load(brightness=table, extinction=None).warnings[0]
    assert load(brightness=table, solar_magnitude=5.33).observations.tracer.value == pytest.approx(100)


def test_magnitudes_per_square_arcminute(load, as_csv):
    table = as_csv({"R [pc]": RADII, "mu [mag/arcmin2]": 21.4 - 8.890756, "e_mu [mag/arcmin2]": 0.1})
    tracer = load(brightness=table).observations.tracer
    assert tracer.value == pytest.approx(100)
    assert tracer.error == pytest.approx(0.0921034)


def test_weights(load, as_csv):
    loaded = load(brightness=as_csv({"R [pc]": range(5), "mu [mag/arcsec2]": 20, "weight": [1, 0.5, 0, 1, 1]}))
    assert loaded.observations.tracer.error[:2] == pytest.approx([0.1842068, 0.3684136])
    assert loaded.observations.tracer.errors_from_weights
    assert loaded.inputs[0]["dropped"] == {"zero weight": 1}


@pytest.mark.parametrize(
    ("unit", "factor", "quantity"),
    [
        ("Lsun/pc^2", 10, "luminosity"),
        ("Lsun/arcsec2", 10 / PC_PER_ARCSEC**2, "luminosity"),
        ("stars/arcmin2", 1 / (60 * PC_PER_ARCSEC) ** 2, "counts"),
        ("kpc-2", 1e-6, "counts"),
    ],
)
def test_extinction_dims_light_but_not_counts(load, as_csv, unit, factor, quantity):
    table = as_csv({"R [pc]": RADII, f"density [{unit}]": 8, f"error [{unit}]": 2})
    tracer = load(brightness=table, extinction=2.5).observations.tracer
    assert tracer.value == pytest.approx(8 * factor)
    assert tracer.error == pytest.approx(2 * factor)
    assert (tracer.quantity, tracer.noise) == (quantity, "linear")


@pytest.mark.parametrize(
    ("columns", "error"),
    [
        ({"sigma [km/s]": 4, "error [km/s]": 0.5}, 4),
        ({"sigma [m/s]": 4000, "sigma_err [km/s]": 0.5}, 4),
        ({"sigma [km/s]": 4, "err+ [km/s]": 2, "err- [km/s]": 1}, 13.5),
        ({"sigma [km/s]": 4, "e_sigma [km/s]": 1, "E_sigma [km/s]": 2}, 13.5),
        ({"sigma [km/s]": 4, "error_up [km/s]": 2, "error_down [km/s]": 9}, 18),
        ({"sigma2 [(km/s)^2]": 16, "error [km2/s2]": 3}, 3),
        ({"log_sigma [dex(km/s)]": np.log10(4), "error [dex]": np.log10(2)}, 30),
    ],
)
def test_dispersions(load, as_csv, columns, error):
    points = load(dispersion=as_csv({"R [pc]": RADII, **columns})).observations.kinematics
    assert points.variance == pytest.approx(16)
    assert points.error == pytest.approx(error)


def test_proper_motions_may_lack_a_component(load):
    table = "R [pc],sigma_R [mas/yr],error_R [mas/yr],sigma_T [km/s],error_T [km/s]\n"
    loaded = load(proper_motion=table + "1,0.1,0.01,3,1\n2,,,2,1\n3,0.1,,,\n")
    points = loaded.observations.kinematics
    assert list(points.component) == [1, 2, 2]
    assert points.variance == pytest.approx([4.74047**2, 9, 4], rel=1e-6)
    assert loaded.inputs[1]["dropped"] == {"blank dispersion or error": 1}


@pytest.mark.parametrize("row", [",4,1", "9,,1", "9,4,", "9,NaN,1", "9,--,1"])
def test_a_blank_drops_its_row_with_a_warning(load, row):
    loaded = load(dispersion=f"R [pc],sigma [km/s],error [km/s]\n{row}\n1,3,1\n2,2,1\n3,1,0.5\n")
    assert list(loaded.observations.kinematics.variance) == [9, 4, 1]
    assert "line 2" in loaded.warnings[0]


def test_doubtful_tables_are_read_with_a_warning(load, as_csv):
    text = as_csv({"Cluster": list("AABB"), "R [pc]": RADII, "sigma [km/s]": 4, "error [km/s]": 1})
    loaded = load(dispersion={"content": text, "units": {"radius": "kpc"}})
    assert loaded.observations.kinematics.radius[0] == pytest.approx(1000)
    assert "job file's unit" in loaded.warnings[0]
    assert "2 names" in loaded.warnings[1]
