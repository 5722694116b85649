import dataclasses

import numpy as np
import pytest

from mpijeans.data.loading import load_data
from mpijeans.data.sources import DataSource

BRIGHTNESS = "R [arcsec],mu [mag/arcsec2],error [mag]\n0,18,0.1\n10,18.5,0.1\n40,20,0.2\n90,23,0.3\n"
DISPERSION = "R [arcsec],sigma [km/s],error [km/s]\n5.5,6.25,0.5\n20,5,0.25\n20,4.5,0.75\n80,3,0.5\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Load tables given as content or as {"content": ..., other keys}; sound ones fill the gaps."""
    # The tables that fill the gaps are of another system, so together they need not be plausible.
    monkeypatch.setattr("mpijeans.data.loading.plausibility_warnings", lambda *_: [])

    def write(role, table):
        if isinstance(table, list):
            return table
        keys = dict(table) if isinstance(table, dict) else {"content": table}
        if "content" in keys:
            content, keys["file"] = keys.pop("content"), f"{role}.csv"
            (tmp_path / keys["file"]).write_bytes(content.encode() if isinstance(content, str) else content)
        return keys

    def load(**given):
        keys = {"distance": "10kpc", "extinction": 0.0}
        keys |= {} if "positions" in given else {"brightness": BRIGHTNESS}
        keys |= {} if given.keys() & {"stars", "proper_motion"} else {"dispersion": DISPERSION}
        keys |= given
        for role in ("brightness", "dispersion", "proper_motion", "stars", "positions"):
            if keys.get(role) is not None:
                keys[role] = write(role, keys[role])
        loaded = load_data(DataSource.model_validate(keys), tmp_path)
        assert all(one["rows"] == one["used"] + sum(one["dropped"].values()) for one in loaded.inputs)
        return loaded

    return load


@pytest.fixture
def assert_same():
    def assert_same(first, second, rtol=0):
        for one, other in zip(dataclasses.astuple(first), dataclasses.astuple(second), strict=True):
            if isinstance(one, np.ndarray):
                np.testing.assert_allclose(one, other, rtol=rtol)
            else:
                assert one == other

    return assert_same


@pytest.fixture
def as_csv():
    def as_csv(columns):
        rows = zip(*np.broadcast_arrays(*columns.values()), strict=True)
        return "\n".join([",".join(columns), *(",".join(map(str, row)) for row in rows)]).replace("nan", "")

    return as_csv
