"""Bad input gets a message that names the file, the place and the cause."""

import pytest

from mpijeans.data.layouts import sheet
from mpijeans.errors import InputError

HEADER = "R [arcsec],sigma [km/s],error [km/s]\n"
BODY = "5,6,0.5\n20,5,0.2\n40,4,0.5\n"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("9,high,1", 'line 2, column "sigma": "high" is not a number'),
        ("9,1_0,1", "is not a number"),
        ("9,<4,1", "is not a number"),
        ("#VALUE!,4,1", 'line 2, column "R".* not a number'),
        ("9,4,0", 'line 2, column "error": 0 is zero or negative'),
        ("9,4,-1", "-1 is zero or negative"),
        ("9,-7,1", 'column "sigma": -7 is zero or negative.*--placeholder dispersion:-7'),
        ("-9,4,1", 'line 2, column "R": -9 is a negative radius'),
        ("9,inf,1", "inf is infinite"),
        ("9,4", "line 2: 2 cells where the table has 3"),
        ("9,4,5,1", "line 2: 4 cells"),
        ('"1,200",4,1', "other numbers have decimal points"),
    ],
)
def test_bad_rows(load, row, message):
    with pytest.raises(InputError, match=rf"^dispersion\.csv.*{message}"):
        load(dispersion=f"{HEADER}{row}\n{BODY}")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("R,sigma [km/s],error [km/s]\n" + BODY, 'column "R": no unit'),
        ("R [pc],sigma [km/s],error\n" + BODY, 'column "error": no unit'),
        ("R [furlongs],sigma [km/s],error [km/s]\n" + BODY, '"furlongs" is unknown'),
        ("R [pc],sigma [mas/yr],error [mas/yr]\n" + BODY, "does not fit sigma"),
        ("R [pc],sigma [km2/s2],error [km/s]\n" + BODY, "does not fit error"),
        ("R [pc],variance [km/s],error [km/s]\n" + BODY, "squared dispersion"),
        ("R [pc],radius [pc],sigma [km/s]\n" + BODY, "could each be the radius"),
        ("R [pc],width [km/s],error [km/s]\n" + BODY, "no sigma column. The columns are: R, width, error"),
        ("R [pc],sigma [km/s],error_up [km/s]\n" + BODY, "no error_down column"),
        ("R[pc]\tsigma[km/s]\terror[km/s]\n1,200\t4\t1\n", "decimals or thousands"),
        (BODY, "No header.*1 = 5, 2 = 6, 3 = 0.5"),
        (HEADER + "5,6,1\n", "too few points"),
        (HEADER + "5,6,1\n" * 3, "same radius"),
        (HEADER, "no rows"),
        ("", "no rows"),
        (b"PK\x03\x04\x14\0\0\0 and the rest of a workbook", "save the table as CSV"),
        (b"SIMPLE  = and no more", "cannot read|damaged"),
        ({"file": "dispersion.csv"}, "no file"),
        ({"content": HEADER + BODY, "columns": {"radios": 1}}, '"radios", which is no role'),
        ({"content": HEADER + BODY, "columns": {"radius": 4}}, 'no column "4"'),
        ({"content": HEADER + BODY, "columns": {"sigma": 2, "error": 2}}, "two roles"),
        ({"content": HEADER + BODY, "select": {"R": 7}}, "finds no row.*5, 20, 40"),
    ],
)
def test_bad_tables(load, table, message):
    with pytest.raises(InputError, match=rf"^dispersion\.csv.*(?:{message})"):
        load(dispersion=table)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"distance": None}, 'column "R".*needs a distance'),
        ({"distance": "5.3"}, "no unit"),
        ({"dispersion": None}, "no kinematics"),
        ({"brightness": None}, "no tracer"),
        ({"brightness": BODY, "positions": BODY}, "Keep one"),
        ({"brightness": "R [pc],mu [mag],error [mag]\n" + BODY}, "does not fit brightness"),
        ({"brightness": "R [pc],mu [mag/arcsec2],weight\n1,88.8,1\n"}, "88.8 lies outside"),
        ({"brightness": "R [pc],mu [mag/arcsec2],weight\n1,20,1\n2,21,0\n"}, "too few.*zero weight: 1"),
        ({"brightness": "R [pc],mu [mag/arcsec2],error [mag],weight\n1,20,1,1\n"}, "both errors and weights"),
        ({"brightness": "R [pc],I [Lsun/pc2],error [1/pc2]\n" + BODY}, "does not fit the value"),
    ],
)
def test_bad_systems(load, keys, message):
    with pytest.raises(InputError, match=message):
        load(**keys)


def test_size_limit(load, monkeypatch):
    monkeypatch.setattr(sheet, "MAX_ROWS", 5)
    with pytest.raises(InputError, match="more than 5 rows"):
        load(dispersion=HEADER + BODY * 2)
