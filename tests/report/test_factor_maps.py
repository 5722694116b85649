"""Maps of J and D, as the real gammapy reads them."""

import importlib.util
import io

import numpy as np
import pytest
from astropy import constants, units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from needs import require
from scipy.special import erf

from mpijeans import Fit, InputError, Results
from mpijeans.report import writing
from mpijeans.report.exports import map_files
from mpijeans.results.sky_images import sky_image


def chord(angle):
    """The radius in degrees of a cone in the image."""
    return np.degrees(2 * np.sin(np.radians(angle) / 2))


def amounts(image):
    return image.data.astype(float) * np.radians(image.header["CDELT2"]) ** 2


@pytest.mark.parametrize("count", [20, 21])
def test_each_pixel_holds_its_integral_of_a_cusp(count):
    # A brightness of 1 / radius has 2 pi radius inside a circle, and this much between the centre and a corner.
    found = amounts(sky_image(lambda angle: 2 * np.pi * chord(angle), count, 0.5, None))
    x, y = np.meshgrid(*2 * [0.5 * (np.arange(count + 1) - count / 2) + 1e-12])
    corners = x * np.arcsinh(y / np.abs(x)) + y * np.arcsinh(x / np.abs(y))
    exact = np.diff(np.diff(corners, axis=0), axis=1)
    assert np.allclose(found[4:-4, 4:-4], exact[4:-4, 4:-4], rtol=5e-3, atol=0)
    assert found.sum() == pytest.approx(2 * np.pi * count / 4, 1e-6)
    assert found.min() == found[0, 0] == 0


@pytest.mark.parametrize(("count", "sigma"), [(30, 3), (31, 3), (6, 1e-3), (7, 1e-3)])
def test_each_pixel_holds_its_integral_of_a_gaussian(count, sigma):
    found = amounts(sky_image(lambda angle: -np.expm1(-((chord(angle) / sigma) ** 2) / 2), count, 1, None))
    strips = np.diff(erf((np.arange(count + 1) - count / 2) / sigma / np.sqrt(2))) / 2
    assert np.allclose(found, np.outer(strips, strips), rtol=1e-3, atol=1e-6)


def dwarf(record, name="dwarf", centre=(359.9, -71.5), job=None, **changes):
    data = {key: value for key, value in record["data"]["dwarf"].items() if key != "centre"}
    return Fit(name, record["fits"]["dwarf"] | changes, data if job else data | {"centre": centre}, job)


@pytest.fixture
def read(tmp_path):
    """Gives gammapy's template of an image, or of the contents of a file."""
    require(importlib.util.find_spec("gammapy"), "gammapy")
    from gammapy.modeling.models import TemplateSpatialModel

    def template(image, **options):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.fits"
        if isinstance(image, bytes):
            path.write_bytes(image)
        else:
            image.writeto(path)
        return TemplateSpatialModel.read(path, **options)

    return template


def within(template, angle):
    """What gammapy finds in a cone around the template's middle."""
    geometry = template.map.geom
    return template.integrate_geom(geometry).quantity[geometry.separation(template.position).deg < angle].sum()


def header_of(content):
    with fits.open(io.BytesIO(content)) as images:
        images.verify("exception")
        return images[0].header


@pytest.mark.parametrize(("kind", "unit"), [("j", "GeV2 cm-5"), ("d", "GeV cm-2")])
def test_gammapy_finds_the_quoted_factor_in_the_reports_map(flexible_stored, read, kind, unit):
    fit = dwarf(flexible_stored)
    content = map_files(fit)[f"{kind}-map.fits"]
    header, quoted = header_of(content), 10 ** fit["posterior"][f"log10_{kind}_0.5deg"]["p50"]
    scaled, as_it_is = read(content), read(content, normalize=False)
    assert scaled.position.separation(SkyCoord(359.9, -71.5, unit="deg")).arcsec < 1e-3
    assert header["TOTAL"] * within(scaled, 0.5).to_value("") == pytest.approx(quoted, 0.01)
    assert within(as_it_is, 0.5).to_value(unit) == pytest.approx(quoted, 0.01)
    assert within(as_it_is, 3).to_value(unit) == pytest.approx(header["TOTAL"], 1e-3)
    interval = [header[f"LOG_P{level}"] for level in ("025", "160", "500", "840", "975")]
    assert np.allclose(interval, fit["angle_bands"][f"log10_{kind}"][:, -1], atol=0.1)
    assert interval[2] == header["LOGTOTAL"]
    assert (header["EDGE"], header["SHAPE"], header["IS_LIMIT"]) == (fit["halo_edge"], "allowed for", False)


def test_a_draws_map_has_its_factor_and_its_lines_of_sight(flexible_stored, read):
    fit = dwarf(flexible_stored)
    image = fit.factor_map("j", draw=7, width=1.1, pixel=0.6 * units.arcmin)
    stored = 10 ** fit["chains"]["log10_j_0.5deg"].ravel()[7]
    assert within(read(image, normalize=False), 0.5).to_value("GeV2 cm-5") == pytest.approx(stored, 0.01)
    # The sphere's brightness is the square of its density, summed along the line of sight.
    template = read(fit.factor_map("j", draw=7, width=1.1, pixel=0.01, if_spherical=True), normalize=False)
    across = fit.data["distance"] * np.sin(np.radians(0.2))
    depth = np.r_[0, np.geomspace(1, fit["halo_edge"], 200)]
    (density,) = fit.predict(np.hypot(across, depth) * units.pc, draws=[7], if_spherical=True)["dark_density"]
    brightness = 2 * np.trapezoid((density * constants.c**2) ** 2, depth * units.pc) / units.sr
    place = template.position.directional_offset_by(1 * units.rad, 0.2 * units.deg)
    assert (template(place.ra, place.dec) / brightness).to_value("") == pytest.approx(1, abs=0.01)


def test_a_map_beyond_the_stored_angles_reaches_the_halos_edge(flexible_stored):
    fit = dwarf(flexible_stored)
    image = fit.factor_map("d", width=60, pixel=0.5, percentile=84, if_spherical=True)
    # Seen from afar, the whole D is the halo's mass over the square of the distance.
    mass = fit.predict(fit["halo_edge"] * units.pc, if_spherical=True)["mass"]
    whole = np.percentile(mass, 84) * constants.c**2 / (fit.data["distance"] * units.pc) ** 2
    assert amounts(image).sum() == pytest.approx(whole.to_value("GeV cm-2"), 0.01)
    assert image.header["SHAPE"] == "taken as a sphere"


@pytest.mark.parametrize(("if_spherical", "summary"), [(False, "posterior"), (True, "if_spherical")])
def test_factors_at_chosen_angles_are_the_quoted_ones(flexible_stored, if_spherical, summary):
    fit = dwarf(flexible_stored)
    table = fit.factors([6, 30] * units.arcmin, if_spherical=if_spherical)
    for row, angle in zip(table, (0.1, 0.5), strict=True):
        assert row["angle"] == pytest.approx(angle)
        assert row["log10_j_p16"] == pytest.approx(fit[summary][f"log10_j_{angle}deg"]["p16"])
        assert row["log10_d_p50"] == pytest.approx(fit[summary][f"log10_d_{angle}deg"]["p50"])


def test_a_limit_and_an_unconverged_fit_are_marked(unresolved, read):
    fit = dwarf(unresolved, converged=False)
    content = map_files(fit)["j-map.fits"]
    header, template = header_of(content), read(content, normalize=False)
    assert (header["STATUS"], header["IS_LIMIT"], header["LEVEL"]) == ("UNCONVERGED chains", True, "upper limit (95%)")
    assert "LOG_P500" not in header
    assert (template.map.meta["status"], template.map.meta["is_limit"]) == ("UNCONVERGED chains", "yes")
    assert within(template, 0.5).to_value("GeV2 cm-5") == pytest.approx(10**19.25, 0.01)
    with pytest.raises(InputError, match="only an upper limit"):
        fit.factor_map(percentile=50)


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("Boötes I", "Bootes I"),
        ("47 Tuc", "47 Tuc"),
        ("ω Cen\n/ 'x' &", r"\u03c9 Cen / 'x' &"),
        ("Leo's " * 30, ("Leo's " * 30).strip()),
    ],
)
def test_any_name_is_valid_in_a_header(flexible_stored, read, name, shown):
    content = map_files(dwarf(flexible_stored, name, warnings=[f"{name} is odd."]))["d-map.fits"]
    header = header_of(content)
    assert header["FIT"] == shown
    assert f"Warning: {shown} is odd." in " ".join(header["COMMENT"])
    assert read(content).map.meta["status"] == "converged"


def test_a_system_with_no_centre_gets_no_place_on_the_sky(flexible_stored, read):
    fit = dwarf(flexible_stored, centre=None)
    files = map_files(fit)
    assert set(files) == {"j-map-no-centre.fits", "d-map-no-centre.fits"}
    with pytest.raises(ValueError, match="celestial"):
        read(files["j-map-no-centre.fits"])
    with pytest.raises(InputError, match="no place on the sky"):
        fit.factor_map()
    place = SkyCoord(287.5, -83.2, unit="deg", frame="galactic")
    assert read(fit.factor_map(centre=place)).position.separation(place).arcsec < 1e-3


@pytest.mark.parametrize(("catalogue", "folder"), [(False, "fits"), (True, "systems")])
def test_a_report_maps_its_dwarfs_alone(flexible, tmp_path, monkeypatch, catalogue, folder):
    for drawing in ("_figures", "_fit_figures"):
        monkeypatch.setattr(writing, drawing, lambda *_: [])
    monkeypatch.setattr(writing, "chain_files", lambda fit: {})
    monkeypatch.setattr(writing.CatalogueReport, "_index_files", lambda *_: {})
    flexible["job"]["catalogue"] = catalogue
    for ra in (15.0, 16.0):  # A new centre must replace the maps.
        flexible["data"]["dwarf"]["centre"] = [ra, -33.0]
        writing.write_report(Results(flexible), tmp_path)
        found = {str(path.relative_to(tmp_path)): fits.getval(path, "CRVAL1") for path in tmp_path.rglob("*.fits")}
        assert found == pytest.approx({f"{folder}/dwarf/{kind}-map.fits": ra for kind in "jd"})


def test_older_results_take_their_centre_from_the_job(flexible_stored):
    fit = dwarf(flexible_stored, job={"data": {"dwarf": {"centre": "01:00:09.6 -33:42:36"}}})
    assert fit.centre == pytest.approx((15.04, -33.71))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "x"}, '"j" or of "d"'),
        ({"pixel": 0}, "cannot be 4 degrees wide"),
        ({"pixel": 1e-4}, "cannot be 4 degrees wide"),
        ({"width": 3 * units.pc}, "width must be"),
        ({"percentile": 0.5}, "2.5 or 16"),
        ({"percentile": 50, "draw": 1}, "only one"),
        ({"draw": 10**7}, "no draw"),
        ({"centre": (10, 100)}, "cannot read"),
    ],
)
def test_a_bad_request_is_explained(flexible_stored, options, message):
    with pytest.raises(InputError, match=message):
        dwarf(flexible_stored).factor_map(**options)
