"""A table that several systems share can be split by position on the sky."""

import numpy as np
import pytest

from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.sources import StarSource
from mpijeans.data.tables.positions import sky_positions
from mpijeans.errors import InputError

SHARED = """star,RA,Dec,v [km/s],error [km/s],good
s1,01:00:00,-33:30:00,110,2,1
s2,10:00:00,-01:30:00,broken,2,0
s3,01:00:06,-33:30:00,112,2,1
,,,113,2,1
s4,,,114,2,1
s5,01:00:12,-33:30:00,fast,2,1
"""


def test_every_row_gets_a_position_whatever_is_selected(tmp_path):
    (tmp_path / "stars.csv").write_text(SHARED)
    ra, dec = sky_positions("stars", StarSource(file="stars.csv", select={"good": 1}).with_rows([0]), tmp_path)
    np.testing.assert_allclose(ra, [15, 150, 15.025, 15.025, np.nan, 15.05])
    np.testing.assert_allclose(dec, [-33.5, -1.5, -33.5, -33.5, np.nan, -33.5])
    assert sky_positions("stars", StarSource(file="stars.csv", columns={"ra": False}), tmp_path) is None


def test_only_the_rows_of_the_patch_are_read_and_they_keep_their_numbers(tmp_path):
    (tmp_path / "stars.csv").write_text(SHARED)
    table = RoleTable("stars", StarSource(file="stars.csv").with_rows(np.array([0, 2, 3])), tmp_path, None, [])
    assert table.numbers("v").tolist() == [110, 112, 113]
    assert table.file_rows.tolist() == [0, 2, 3]
    assert table.account()["dropped"] == {"other systems": 3}
    with pytest.raises(InputError, match=r'line 7, column "v": "fast"'):
        RoleTable("stars", StarSource(file="stars.csv").with_rows(np.array([0, 5])), tmp_path, None, []).numbers("v")
