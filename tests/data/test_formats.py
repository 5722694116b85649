"""One table, saved in many ways, gives exactly one result."""

import gzip
import hashlib
import re

import pytest
from astropy.table import MaskedColumn, Table
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mpijeans.errors import InputError

HEADER = "R [arcsec],sigma [km/s],error [km/s]\n"
BODY = "5.5,6.25,0.5\n20,5,0.25\n20,4.5,0.75\n80,3,0.5\n"
CLEAN = HEADER + BODY
SPACED = BODY.replace(",", "  ")

FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": ("Données\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "aligning tabs": "R[arcsec]\tsigma[km/s]\terror[km/s]\n" + BODY.replace(",", "\t").replace("80", "80\t"),
    "upper case": CLEAN.upper(),
    "titles": "Table 3, M55\nfrom 2018\n\n" + CLEAN,
    "title as wide as the table": "Table 3 revised\nR(arcsec) sigma(km/s) error(km/s)\n" + SPACED,
    "comments": "# R, sigma and error\n" + CLEAN.replace("80", "# 70,9,1\n,,\n\n80"),
    "commented header": "# M55\n# R [arcsec]  sigma [km / s]  error [km s-1]\n# note\n" + SPACED,
    "commented units": "# R sigma error\n# arcsec km/s km/s\n" + SPACED,
    "units row": "R,sigma,error\n[arcsec],[km/s],[km/s]\n" + BODY,
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "line break in a cell": CLEAN.replace("\n", ",note\n").replace("0.25,note", '0.25,"two\nlines, here"'),
    "full-width digits": CLEAN.replace("80", "\uff18\uff10"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "unsorted": HEADER + "\n".join(reversed(BODY.split())),
    "vizier": "#RESOURCE=yCat\n#Column\tRad\t(F5.1)\n\nRad;sigma;e_sigma\narcsec;km/s;km/s\n---;---;---\n"
    + BODY.replace(",", " ; "),
    "cds": """Title: A table
================================================================================
Byte-by-byte Description of file: table.dat
--------------------------------------------------------------------------------
   Bytes Format Units   Label    Explanations
--------------------------------------------------------------------------------
   1-  4 F4.1   arcsec  R        Radius
   6-  9 F4.2   km/s    sigma    Dispersion
  11- 14 F4.2   km/s  e_sigma    Error
--------------------------------------------------------------------------------
 5.5 6.25 0.50
20.0 5.00 0.25
20.0 4.50 0.75
80.0 3.00 0.50
""",
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms_read_alike(load, assert_same, form):
    loaded = load(dispersion=FORMS[form])
    assert_same(loaded.observations.kinematics, load(dispersion=CLEAN).observations.kinematics)
    assert loaded.warnings == []


@pytest.mark.parametrize("form", ["fits", "votable", "ascii.ecsv", "ascii.mrt"])
def test_units_and_blanks_come_from_metadata(load, assert_same, tmp_path, form):
    table = Table.read(CLEAN + "90,1,1", format="csv", names=["R", "sigma", "error"])
    table["sigma"] = MaskedColumn(table["sigma"], mask=[0, 0, 0, 0, 1])
    table["R"].unit, table["sigma"].unit, table["error"].unit = "arcsec", "km/s", "km/s"
    table.write(tmp_path / "table", format=form)
    loaded = load(dispersion={"file": "table"})
    assert_same(loaded.observations.kinematics, load(dispersion=CLEAN).observations.kinematics)
    assert loaded.inputs[1]["dropped"] == {"blank dispersion or error": 1}
    assert loaded.inputs[1]["sha256"] == hashlib.sha256((tmp_path / "table").read_bytes()).hexdigest()


def test_vizier_brackets_mean_logarithms(load):
    text = "logr\tmuV\tWeight\n[arcsec]\tmag/arcsec2\t \n----\t---\t---\n-1\t18\t1\n0\t19\t1\n1\t20\t1\n2\t21\t1"
    radius = load(brightness=text).observations.tracer.radius
    assert radius / radius[1] == pytest.approx([0.1, 1, 10, 100])


def test_names_of_one_or_two_words_can_share_a_file(load):
    text = "Crater 1 2 0.1\nPal 5 1 3 0.1\nPal 5 2 2 0.1\nPal 5 3 1 0.1\nPal 50 3 1 0.1\n"
    table = {
        "content": text,
        "columns": {"radius": 2, "sigma": 3, "error": 4},
        "units": {"radius": "pc", "sigma": "km/s", "error": "km/s"},
        "select": {"1": "pal 5"},
    }
    assert list(load(dispersion=table).observations.kinematics.variance) == [9, 4, 1]


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.integers(0, len(CLEAN)), st.integers(0, 3), st.text('01,;."#-e[]\n\t x', max_size=3))
def test_a_damaged_table_is_refused_or_stays_sound(load, start, length, patch):
    try:
        points = load(dispersion=CLEAN[:start] + patch + CLEAN[start + length :]).observations.kinematics
    except InputError as error:
        assert str(error).startswith("dispersion.csv")
    else:
        assert min(points.variance) > 0 and min(points.error) > 0 and min(points.radius) >= 0
