"""A `#` in a star's name is part of the name, and loses no star. Real comments are still passed over."""

import csv
import io

import numpy as np
import pytest
from astropy.table import MaskedColumn, Table

from mpijeans.errors import InputError

STARS = 24
HEADER = ["name", "R[pc]", "v[km/s]", "error[km/s]"]


def stars_named(form):
    """Every third star is named by the format string, and the others plainly."""
    rng = np.random.default_rng(3)
    names = [form.format(i) if i % 3 == 1 else f"s{i}" for i in range(STARS)]
    columns = [names, np.arange(1.0, STARS + 1), rng.normal(0, 5, STARS).round(2), np.ones(STARS)]
    return Table(columns, names=["name", "R", "v", "error"], units={"R": "pc", "v": "km/s", "error": "km/s"})


def as_ecsv(table, **options):
    text = io.StringIO()
    table.write(text, format="ascii.ecsv", **options)
    return text.getvalue()


def as_text(table, delimiter, quoting=csv.QUOTE_NONNUMERIC):
    text = io.StringIO()
    rows = zip(*(column.tolist() for column in table.itercols()), strict=True)
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows([HEADER, *rows])
    return text.getvalue()


def radii(loaded):
    return loaded.observations.stars.radius.tolist()


ALL_RADII = list(range(1, STARS + 1))


@pytest.mark.parametrize("delimiter", [" ", ","])
@pytest.mark.parametrize("form", ["Star #{}", "#{}", "#A {}", 'the "{}" #1', "%{}", "!{}", "//{}", "two\nlines #{}"])
@pytest.mark.parametrize("order", [["name", "R", "v", "error"], ["R", "name", "v", "error"]], ids=["first", "second"])
def test_ecsv_keeps_every_name(load, delimiter, form, order):
    assert radii(load(stars=as_ecsv(stars_named(form)[order], delimiter=delimiter))) == ALL_RADII


@pytest.mark.parametrize("delimiter", [" ", ",", ";", "\t"])
@pytest.mark.parametrize("form", ["Star #{}", "#{}", "# {}", "%{}"])
def test_plain_text_keeps_every_quoted_name(load, delimiter, form):
    loaded = load(stars=as_text(stars_named(form), delimiter))
    assert radii(loaded) == ALL_RADII
    assert loaded.warnings == []


def test_a_comment_may_follow_a_quoted_name(load):
    text = as_text(stars_named("Star #{}"), " ").replace(" 1.0\n", ' 1.0 # 2" away\n')
    assert radii(load(stars=text)) == ALL_RADII


def test_an_unquoted_name_that_passes_for_a_comment_draws_a_warning(load):
    loaded = load(stars=as_text(stars_named("#{}"), ",", csv.QUOTE_MINIMAL))
    assert len(radii(loaded)) == 16
    assert loaded.warnings[0].startswith("stars.csv, line 3 (and 7 more like it): this is passed over as a comment")


def test_an_ecsv_row_that_may_have_been_commented_out_draws_a_warning(load):
    text = as_ecsv(stars_named("s{}"), delimiter=",")
    line = text.splitlines().index(next(row for row in text.splitlines() if row.startswith("s5,"))) + 1
    (warning,) = load(stars=text.replace("s5,", "#s5,")).warnings
    assert warning.startswith(f"stars.csv, line {line}: this is read as a row")
    loaded = load(stars=text.replace("s5,", "# s5,"))
    assert len(radii(loaded)) == STARS - 1
    assert loaded.warnings[0].startswith(f"stars.csv, line {line}: this is passed over as a comment")


def test_comments_in_ecsv_are_passed_over(load):
    text = as_ecsv(stars_named("s{}")["R", "v", "error"]).replace("\n5.0 ", '\n#4.5 3 1\n# a 2" slit\n\n5.0 ')
    loaded = load(stars=text.replace("1.0\n9.0", "1.0 # faint\n9.0"))
    assert (radii(loaded), loaded.warnings) == (ALL_RADII, [])


@pytest.mark.parametrize(
    ("sound", "damaged", "message"),
    [
        ('"Star #4" 5.0', '"Star #4" five', r', line 14, column "R": "five" is not a number'),
        ('"Star #4" 5.0', '"Star #4"', ", line 14: 3 cells where the table has 4"),
        ("name R v error", "name R v", ": the file is damaged.*column names"),
    ],
)
def test_faults_in_ecsv_are_placed(load, sound, damaged, message):
    with pytest.raises(InputError, match=rf"^stars\.csv{message}"):
        load(stars=as_ecsv(stars_named("Star #{}")).replace(sound, damaged))


def test_a_mask_in_a_column_of_its_own_is_never_ignored(load):
    table = stars_named("s{}")
    table["v"] = MaskedColumn(table["v"], mask=np.arange(STARS) == 2)
    with pytest.raises(InputError, match="5 cells where the table has 4"):
        load(stars=as_ecsv(table, serialize_method="data_mask"))


@pytest.mark.parametrize("delimiter", [" ", ","])
def test_a_first_column_named_with_a_comment_mark_loses_no_row(load, delimiter):
    text = as_ecsv(stars_named("s{}"), delimiter=delimiter)
    text = text.replace("name: name", "name: '#ID'").replace("\nname", '\n"#ID"')
    assert radii(load(stars=text)) == ALL_RADII
    loaded = load(stars=text.replace("\ns", "\n#"))
    assert (radii(loaded), loaded.warnings) == (ALL_RADII, [])


def test_ecsv_that_ends_within_its_header_is_refused(load):
    with pytest.raises(InputError, match=r"^stars\.csv: .*no line of column names"):
        load(stars=as_ecsv(stars_named("s{}")).partition("\nname")[0])
