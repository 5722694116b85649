"""One sample of stars, written with the habits of published tables, gives the result of the tidy file."""

import numpy as np
import pytest
from astropy.coordinates import Angle
from astropy.table import Table

from mpijeans.errors import InputError

N = 30
CENTRE = "41.25 -0.05"  # the stars lie on both sides of the equator
_rng = np.random.default_rng(5)
RA, DEC = (41.25 + _rng.normal(0, 0.1, N)).round(5), (-0.05 + _rng.normal(0, 0.1, N)).round(5)
V, ERROR = _rng.normal(-85, 4, N).round(1), _rng.uniform(0.5, 2, N).round(1)
TIDY_HEADER = "ra [deg],dec [deg],v [km/s],error [km/s]"
TIDY_ROW = "{ra},{dec},{v},{e}"


def rows(form, which=range(N)):
    """`form` is a format string, or a function of the star's number that gives one."""
    lines = []
    for i in which:
        (h, m, s), (sign, d, am, arcsec) = Angle(RA[i], "deg").hms, Angle(DEC[i], "deg").signed_dms
        cells = {"i": i, "ra": RA[i], "dec": DEC[i], "v": V[i], "speed": -V[i], "e": ERROR[i], "g": 18 + i / 10}
        cells |= {"h": f"{h:02.0f}", "m": f"{m:02.0f}", "s": f"{s:07.4f}", "sign": "-" if sign < 0 else "+"}
        cells |= {"d": f"{d:02.0f}", "am": f"{am:02.0f}", "as": f"{arcsec:06.3f}"}
        lines.append((form(i) if callable(form) else form).format(**cells))
    return "\n".join(lines) + "\n"


def table(header, form, below=""):
    return f"{header}\n{rows(form)}{below}"


def with_column(name, member, others):
    """The members, and then as many foreground stars."""
    foreground = "".join(f"{41.1 + i / 100},0.1,{10 * i - 99.5},1,{others[i % len(others)]}\n" for i in range(N))
    return table(f"{TIDY_HEADER},{name}", f"{TIDY_ROW},{member}", foreground)


def extra_rows(*lines):
    return table(TIDY_HEADER, TIDY_ROW, "".join(f"41.2{i},0.0{i},{line}\n" for i, line in enumerate(lines)))


SIX = "{h} {m} {s} {sign}{d} {am} {as}"
UNITS = {"v": "km/s", "error": "km/s"}
HABITS = {
    "yes and blank": with_column("Member?", "Yes", ["", "...", "\\nodata"]),
    "true and false": with_column("is_member", "True", ["False"]),
    "M and NM": with_column("Mem.", "M^a", ["NM", "non-member"]),
    "flag with a legend": with_column("Member (Y/N)", "y", ["n"]),
    "class": with_column("Class", "member", ["field"]),
    "log-odds": with_column("ln_odds", 60, [-60, -900]),
    "log-odds by another name": {"content": with_column("member", 60.5, [-70]), "units": {"membership": "log-odds"}},
    "minus one among probabilities": with_column("Pmem", 0.99999, [0, -1]),
    "errors headed by their sign": table("RA\tDec\tv\t+or-\n(deg)\t(deg)\t(km/s)\t(km/s)", "{ra}\t{dec}\t{v}\t{e}"),
    "continuation rows with gaps": table(
        "Star     RA[deg]  Dec[deg]   MJD  RV[km/s] e_RV[km/s] Mem",
        "s{i:<5} {ra:9.5f} {dec:9.5f} 58000       ...        ...  Y\n" + " " * 27 + "58100 {v:9.1f} {e:10.1f}",
    ),
    "percent": with_column("Pmemb [%]", 100, [0]),
    "probability with placeholders": with_column("mem_prob", 1, [0, -9.99]),
    "codes, selected": {"content": with_column("Mm", 2, [0, 3]), "select": {"Mm": 2}},
    "odd words, selected": {"content": with_column("memb", "Car", ["MW", "LMC"]), "select": {"memb": "Car"}},
    "range": {"content": with_column("[Fe/H]", -2.5, [-1, "", -9.999]), "select": {"[Fe/H]": {"max": -2}}},
    "prefix": {"content": with_column("ID", "Car II {i}", ["Car III 1"]), "select": {"ID": {"prefix": "car ii "}}},
    "nines": extra_rows("-999,-999", "999.9,1.0", "-85,99.99", "9999,", "1e20,1e20"),
    "zeros": extra_rows("0,0", "0.0,-1", "-1,-1"),
    "words for blanks": extra_rows("INDEF,INDEF", "…,…", "—,—", "****,1"),
    "named placeholders": {"content": extra_rows("-777,1", "lost,1", "5,0"), "placeholders": [-777, "lost", 0]},
    "plus or minus": table("RA (deg),Dec (deg),V_r (km/s)", "{ra},{dec},{v} ± {e}"),
    "error in brackets": table("RA (deg),Dec (deg),RV (km/s)", "{ra},{dec},{v} ({e})"),
    "two-sided errors": table(
        "$\\alpha$ (J2000)\t$\\delta$ (J2000)\t${v}_{\\mathrm{helio}}$ ^a\n"
        "(deg)\t(deg)\t(km s${}^{-1}$)\n(1)\t(2)\t(3)",
        "{ra}\t${dec}$\t$-{{{speed}}}_{{-{e}}}^{{+{e}}}$",
    ),
    "spaced plus or minus": table("ID RA[deg] Dec[deg] RV[km/s] g", "s{i} {ra} {dec} {v} +/- {e} {g:.1f}"),
    "plus or minus between columns": table("RA[deg] Dec[deg] RV[km/s] err[km/s]", "{ra} {dec} {v} +- {e}"),
    "footnotes": table(
        "Table 1\nStars\n\nName\tR.A.\tDecl.\tv_hel^b\t\n\t(deg)\t(deg)\t(km s^-1)\t",
        lambda i: (
            "s{i}\t{ra}\t{dec}\t" + ["{v} +or- {e}^a", "{v}^c +or- {e}", "\N{MINUS SIGN}{speed} ± {e}*"][i % 3] + "\t"
        ),
        "Notes. Epoch 2015.5, with 30 stars.\n^a Seen twice.\nThis table is available in machine-readable form.\n",
    ),
    "latex": table(
        "\\begin{tabular}{lccc}\n\\hline\nStar & RA & Dec & $v_{\\rm los}$ \\\\\n"
        " & (deg) & (deg) & (km\\,s$^{-1}$) \\\\\n\\hline",
        "s{i} & {ra} & ${dec}$ & $-{speed} \\pm {e}$\\tablenotemark{{a}} \\\\",
        "\\hline\n\\end{tabular}\n",
    ),
    "notes with commas": table("id," + TIDY_HEADER, "s{i}," + TIDY_ROW, "Note: a, b, c, d, e\n(1) Smith, 2010\n"),
    "a row of means": table("id," + TIDY_HEADER, "s{i}," + TIDY_ROW, "Mean,41.25,-0.04,-85.1,1.2\n"),
    "header on each page": table(TIDY_HEADER, lambda i: f"{TIDY_HEADER}\n{TIDY_ROW}" if i == 12 else TIDY_ROW),
    "heading rows": {
        "content": "ID RA[deg] Dec[deg] v[km/s] e_v[km/s]\nDraco 2\nd1 10.5 3.5 1.5 1.5\nCetus I\n"
        + rows("c{i} {ra} {dec} {v} {e}"),
        "select": {"section": "Cetus I"},
    },
    "gaps and names with spaces": table(
        "Name          RA       Dec     g     r      RV   e_RV  Note\n"
        "            (deg)     (deg)               (km/s) (km/s)",
        lambda i: (
            "Cet {i:<4} {ra:9.5f} {dec:9.5f} "
            + ["{g:5.2f}      ", "      {g:5.2f}", " " * 11][i % 3]
            + " {v:7.1f} {e:5.1f}"
            + ("   red giant" if i % 4 == 0 else "")
        ),
    ),
    "a heading over a value and its error": table(
        "Star name         RA       Dec         RV        g\n                                     [km/s]",
        lambda i: "Cet {i:<4}     {ra:9.5f} {dec:9.5f} {v:7.1f} {e:4.1f}  " + ("{g:5.2f}" if i % 3 else ""),
    ),
    "a short heading between a value and its error": {
        "content": table("      RA       Dec        RV", "{ra:9.5f} {dec:9.5f} {v:5.1f}    {e:3.1f}"),
        "units": {"v": "km/s", "error": "km/s"},
    },
    "a word for each heading, by chance": table(
        "     RA        Dec      K_mag      RV[km/s]  e_RV[km/s]  Remark",
        "{ra:9.5f} {dec:9.5f}  {g:5.2f} 0.02 {v:9.1f} {e:9.1f}",
    ),
    "a header that drifts off its columns": table(
        "name_of_the_star   ra         dec    v[km/s] error[km/s]", "s{i:<3}    {ra:9.5f} {dec:9.5f}  {v:6.1f} {e:6.1f}"
    ),
    "gaps and no header": {
        "content": rows(lambda i: "{ra:9.5f} {dec:9.5f} " + ("{g:5.2f}" if i % 3 else "     ") + " {v:7.1f} {e:5.1f}"),
        "columns": {"ra": 1, "dec": 2, "v": 4, "error": 5},
        "units": UNITS,
    },
    "row count": {
        "content": table(f"{N} 4", "{ra} {dec} {v} {e}"),
        "columns": {"ra": 1, "dec": 2, "v": 3, "error": 4},
        "units": UNITS,
    },
    "row count above a header": table(f"{N}\n{TIDY_HEADER}", TIDY_ROW),
    "six named columns": table("RAh RAm RAs DEd DEm DEs RV[km/s] e_RV[km/s]", SIX + " {v} {e}"),
    "six columns under two names": table("RA Dec RV[km/s] e_RV[km/s]", SIX + " {v} {e}"),
    "six numbered columns": {
        "content": rows(SIX + " {v} {e}"),
        "columns": {"ra": [1, 2, 3], "dec": [4, 5, 6], "v": 7, "error": 8},
        "units": UNITS,
    },
    "a column for the sign": table(
        "RAh,RAm,RAs,DE-,DEd,DEm,DEs,HRV [km/s],e_HRV [km/s]", "{h},{m},{s},{sign},{d},{am},{as},{v},{e}"
    ),
    "sexagesimal with letters": table(
        "RA (hh:mm:ss),Dec (J2000),v [km/s],dv [km/s]", "{h}h{m}m{s}s,{sign}{d}d{am}m{as}s,{v},{e}"
    ),
    "positions twice": table(
        "RAJ2000,DEJ2000,_RA.icrs [deg],_DE.icrs [deg],Vlos [km/s],sigma_v [km/s]",
        "{h}:{m}:{s},{sign}{d}:{am}:{as},{ra},{dec},{v},{e}",
    ),
    "bare magnitudes and pixels": table(TIDY_HEADER + ",r,V,e_V,x [pix],y [pix]", TIDY_ROW + ",{g},{g},0.1,{i},{i}"),
    "periods and other errors": table(TIDY_HEADER + ",P [days],Teff [K],error [K]", TIDY_ROW + ",0.5,4000,90"),
    "two frames": table("ra,dec,Vgsr [km/s],Vhelio [km/s],e_Vhelio [km/s]", "{ra},{dec},{i},{v},{e}"),
    "velocity known by its unit": table("ra,dec,vsini [km/s],Vcat [km/s],e_Vcat [km/s]", "{ra},{dec},{i},{v},{e}"),
    "half a proper motion": table(TIDY_HEADER + ",pmra [mas/yr]", TIDY_ROW + ",{g}"),
    "rows printed twice": table(TIDY_HEADER, f"{TIDY_ROW}\n{TIDY_ROW}"),
    "flagged binaries": table(TIDY_HEADER + ",Binary", TIDY_ROW + ",no", "41.2,0.01,-60,1,yes\n"),
}


@pytest.fixture
def members(load):
    def members(stars):
        sample = load(stars=stars, centre=CENTRE).observations.stars
        keep = sample.membership > 1e-9
        return np.array([sample.radius, sample.velocity[0] + sample.systemic, sample.noise[0], sample.membership])[
            :, keep
        ]

    return members


EXPECTED = np.array([np.radians(np.hypot(RA - 41.25, DEC + 0.05)) * 1e4, V, ERROR**2, np.ones(N)])
EXPECTED = EXPECTED[:, np.argsort(EXPECTED[0])]


@pytest.mark.parametrize("habit", HABITS)
def test_habit(members, habit):
    np.testing.assert_allclose(members(HABITS[habit]), EXPECTED, rtol=1e-4)


def test_descriptions_give_membership_and_placeholders(members, tmp_path):
    text = with_column("Fl", 1, [0]) + "41.2,0.01,-70,3,1\n"
    stars = Table.read(text, format="csv", names=["ra", "dec", "RV", "e_RV", "Fl"])
    stars["RV"].description = "?=-70 Velocity"
    stars["RV"].unit = stars["e_RV"].unit = "km/s"
    stars["Fl"].description = "[0/1] Membership flag"
    stars.write(tmp_path / "stars.ecsv")
    np.testing.assert_allclose(members({"file": "stars.ecsv"}), EXPECTED, rtol=1e-4)


@pytest.mark.parametrize(
    ("stars", "message"),
    [
        (with_column("Mm", 2, [0, 3]), r"codes 2 \(30 rows\).*select = \{Mm = 2\} \(or --select stars:Mm=2\)"),
        (with_column("Member", 1, [-1]), "codes 1"),
        (with_column("Mem?", "Y", ["N", "B"]), r"""select = \{"Mem\?" = "Y"\} \(or --select 'stars:Mem\?=Y'\)"""),
        (with_column("member", "", ["NM"]), 'select = {member = ""}'),
        (HABITS["heading rows"]["content"], "'Draco 2', 'Cetus I'.*--select 'stars:section=Draco 2'"),
        (HABITS["row count"] | {"content": table(N + 1, "{ra} {dec} {v} {e}")}, "line 1.*31 rows, but 30 follow"),
        (extra_rows("5,-2"), r"line 32.*placeholders = \["),
        (extra_rows("lost,1"), "--placeholder stars:lost"),
        (table("id," + TIDY_HEADER, "s{i}," + TIDY_ROW, "s31,41.2,0.1\n"), "line 32: 3 cells"),
        (table("ra,dec,V [mag],e_V [mag]", TIDY_ROW), 'Column "V" is not it.*--column stars:v='),
        (table(TIDY_HEADER + ",RV [km/s]", TIDY_ROW + ",{i}"), "could each be the v column.*--column stars:v=v"),
        (table("ra,dec,v,error", TIDY_ROW), "no unit.*--unit stars:v="),
        (table("ra,dec,v [km/s],error [km/s]", "{g},{dec},{v},{e}"), "puts no star near"),
        (table("RA (deg),Dec (deg),RV (km/s)", "{ra},{dec},{v}(12)"), "is not a number"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_ambiguous_is_refused_with_a_cure(members, stars, message):
    with pytest.raises(InputError, match=message):
        members(stars)


def test_a_velocity_that_only_looks_like_a_placeholder_is_kept(load):
    loaded = load(stars=extra_rows("-99.9,1"), centre=CENTRE)
    assert loaded.inspection["stars"] == N + 1
    kept = load(stars={"content": extra_rows("-85,99.99"), "keep_placeholders": True}, centre=CENTRE)
    assert kept.observations.stars.noise[0].max() == pytest.approx(99.99**2)


@pytest.mark.parametrize("name", ["P_field", "nonmember", "prob_gaia", "Notes"])
def test_an_unused_column_like_membership_draws_a_warning(load, name):
    stars = table(f"{TIDY_HEADER},{name}", lambda i: f"{TIDY_ROW},{'likely member' if i % 2 else 'giant'}")
    assert f'column "{name}": this looks like membership' in load(stars=stars, centre=CENTRE).warnings[0]


def test_one_proper_motion_dispersion_keeps_its_weight(load):
    text = "R [pc],sigma [km/s],err+ [km/s],err- [km/s]\n1,4,+0.5,-0.3\n2,3,+0.5,-0.3\n3,2,+0.5,-0.3\n"
    one, both = (load(**{kind: text}).observations.kinematics for kind in ("dispersion", "proper_motion"))
    assert one.error[0] == pytest.approx((4.5**2 - 3.7**2) / 2)
    assert list(both.component) == [1, 1, 1, 2, 2, 2]
    assert np.sum(both.error.reshape(2, 3) ** -2, axis=0) == pytest.approx(one.error**-2)


def survey_of_two_clusters():
    """Fixed widths, in which the names, the magnitudes and wider numbers begin only after the first 100 rows."""
    lines = [
        "Cluster     2MASS ID             RA          DEC          RV      E_RV      K_mag      P_Mem  NRV P_Single",
        "                                                      [km/sec]  [km/sec]",
    ]
    lines += [f"{'Pal 1':28}{5 + i / 1e3:10.6f}{-7.5:13.6f}{1.25:10.2f}{0.5:9.2f}{0.5:21.3f}{1:4}" for i in range(120)]
    for i in range(N + 1):
        name, magnitude = (f"{20228100 + i}-7201135", "10.79  0.02") if i % 2 else ("", "")
        place = f"{RA[i % N] + i // N * 0.01:10.6f}{DEC[i % N]:13.6f}"
        repeats = "   3   0.002" if i == N else ["   1", "   2   0.030"][i % 3 == 0]
        lines.append(f"Terzan 5 {name:19}{place}{V[i % N]:10.2f}{ERROR[i % N]:9.2f}{magnitude:>13}{1:8.3f}{repeats}")
    return "\n".join(lines)


@pytest.mark.parametrize("column", ["Cluster", "1"])
def test_fixed_widths_hold_below_the_rows_that_show_the_layout(members, column):
    """The last star has a small P_Single, so it is left out. The others' do not become memberships."""
    stars = {"content": survey_of_two_clusters(), "select": {column: "Terzan 5"}}
    np.testing.assert_allclose(members(stars), EXPECTED, rtol=1e-4)


def test_a_second_number_is_no_error_where_the_error_has_its_own_heading(members):
    header = "      RA       Dec    RV[km/s]     e_RV[km/s]"
    with pytest.raises(InputError, match="is not a number"):
        members(table(header, "{ra:9.5f} {dec:9.5f} {v:5.1f} {g:5.2f} {e:8.1f}"))
