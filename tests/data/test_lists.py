"""The layouts of a list of systems, which may hold no number at all."""

import gzip

import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from needs import public_data

from mpijeans import InputError
from mpijeans.data.layouts.opening import read_list
from mpijeans.data.layouts.sheet import text_key

HEADINGS = [("name", ""), ("distance", "kpc"), ("stars", "")]
CELLS = [["47 Tuc", "4.43", "a.csv"], ["007", "9.17", ""]]


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "list").write_bytes(content.encode() if isinstance(content, str) else content)
        headings, rows, warnings = read_list(tmp_path / "list")
        return [(one.name, one.unit) for one in headings], [cells for _, cells in rows], warnings

    return read


@pytest.mark.parametrize(
    "content",
    [
        "name,distance [kpc],stars,\n47 Tuc,4.43,a.csv,\n007,9.17,,\n",
        "name,distance [kpc],stars\n47 Tuc,4.43,a.csv,\n,,,\n007,9.17,,\n",
        "name,distance [kpc],stars,\n47 Tuc,4.43,a.csv\n007,9.17,\n",
        ",name,,distance [kpc],stars\n,47 Tuc,,4.43,a.csv\n,007,,9.17,\n",
        "sep=;\r\nname;distance;stars\r\n;kpc;\r\n47 Tuc;4,43;a.csv\r\n007;9,17;\r\n",
        'name,distance,stars\nunits,[kpc],-\n47 Tuc,"4,43",a.csv\n"# odd, this",,\n007,"9,17",\n',
        "# name, and more\nname\tdistance (kpc)\tstars\n47 Tuc\t4.43\ta.csv\n% gone\n007\t9.17\t\n",
        "# My list\n# name,distance [kpc],stars\n47 Tuc,4.43,a.csv\n#B,1,\n007,9.17,\n",
        "| name | distance [kpc] | stars |\n|---|---|---|\n| 47 Tuc | 4.43 | a.csv |\n| 007 | 9.17 | |\n",
        "name     distance [kpc]  stars\n47 Tuc   4.43            a.csv\n007      9.17\n",
        'name distance[kpc] stars\n"47 Tuc" 4.43 a.csv\n007 9.17 ""\n',
        "name,distance [kpc],stars\r47 Tuc,4.43,a.csv\r007,9.17,".encode("utf-16"),
        gzip.compress(b"name,distance [kpc],stars\n47 Tuc,4.43,a.csv\n007,9.17,\n", mtime=0),
    ],
    ids=range(13),
)
def test_every_layout_gives_the_same_cells(read, content):
    assert read(content) == (HEADINGS, CELLS, [])


@pytest.mark.parametrize("form", ["ascii.ecsv", "fits", "votable"])
def test_astropys_formats_keep_blanks_switches_and_whole_numbers(tmp_path, form):
    table = Table({"name": ["47 Tuc", "007"], "train": [True, False], "seed": MaskedColumn([7, 0], mask=[0, 1])})
    table.write(tmp_path / "list", format=form)
    assert [cells for _, cells in read_list(tmp_path / "list")[1]] == [["47 Tuc", "True", "7"], ["007", "False", ""]]


def test_what_is_passed_over_is_named(read, tmp_path):
    headings, cells, warnings = read("Clusters, by name,\n2024\n\nname,distance [kpc],stars\n#12,1,\nA,2,\n")
    assert (headings, cells) == (HEADINGS, [["A", "2", ""]])
    assert 'line 1: "Clusters, by name" is above the header, so it is passed over (and 1 more' in warnings[0]
    assert "line 5: this is passed over as a comment" in warnings[1]
    tables = [fits.table_to_hdu(Table({"name": [name]})) for name in "AB"]
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(tmp_path / "two.fits")
    _, rows, warnings = read_list(tmp_path / "two.fits")
    assert (rows, "only the first" in warnings[0]) == ([("row 1", ["A"])], True)


@pytest.mark.parametrize("name", ["K", "pc", "1", "47 Tuc", "Total", "Source 1", "a; b", "A & B", "Star #10"])
def test_any_name_may_be_the_only_cell(read, name):
    assert read(f"name\n{name}\n") == ([("name", "")], [[name]], [])


def test_cells_that_are_no_numbers_are_kept_as_they_are(read):
    text = 'stars;name;centre;mass_at;select\n"a.csv; b.csv";1,2;10,5;84,5pc;Mm=2,3\n//disk/c.csv;"#3";none;;x<=1.4\n'
    assert read(text)[1] == [
        ["a.csv; b.csv", "1,2", "10,5", "84.5pc", "Mm=2,3"],
        ["//disk/c.csv", "#3", "none", "", "x<=1.4"],
    ]


@pytest.mark.parametrize("text", ['name,luminosity\nA,"230,000"\n', "name;luminosity;extinction\nA;230,000;0.1\n"])
def test_a_comma_that_may_mark_thousands_is_left_to_be_refused(read, text):
    _, cells, warnings = read(text)
    assert cells[0][1] == "230,000"
    assert 'line 2: "230,000" has a comma' in warnings[0]


def test_totals_and_notes_below_the_systems_are_passed_over(read):
    _, cells, warnings = read("```csv\nname,distance\nA,1\nTotal,1\nSource: Harris (2010),\n```\n")
    assert cells == [["A", "1"]]
    assert [each.split(", ")[1][:15] for each in warnings] == ['line 4: "Total ', 'line 5: "Source']


def test_a_name_keeps_its_accent_and_matches_however_that_is_spelt(read):
    ((name,),) = read("name\nBoötes I\n".encode("cp1252"))[1]
    assert text_key(name) == text_key("Boo\N{COMBINING DIAERESIS}tes\N{NO-BREAK SPACE}I") == "boötes i"


def test_a_row_of_the_wrong_length_keeps_its_length_and_its_line(tmp_path):
    (tmp_path / "list").write_text("name,distance\n\nA\nB,5,3\n")
    assert read_list(tmp_path / "list")[1] == [("line 3", ["A"]), ("line 4", ["B", "5", "3"])]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("# name\n", "no rows"),
        ('name\n"A\nB\n', "line 2: cannot read it"),
        (b"PK\3\4\0\0\1\2\3", "save the table as CSV"),
    ],
)
def test_a_file_that_is_no_list_is_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize("name", ["lvdb-dwarf_mw.csv", "lvdb-gc_harris.csv"])
def test_the_local_volume_database_reads_as_astropy_reads_it(name):
    path = public_data(f"as-published/{name}")
    headings, rows, warnings = read_list(path)
    table = Table.read(path, format="ascii.csv", converters={"*": str}).filled("")
    assert ([one.name for one in headings], warnings) == (table.colnames, [])
    assert [cells for _, cells in rows] == [list(row) for row in table.iterrows()]
