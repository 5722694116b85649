"""Columns are known by their names, however those are decorated, and no doubtful choice is made in silence."""

import numpy as np
import pytest

from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.columns.unit_columns import read_length
from mpijeans.data.sources import StarSource, TableSource
from mpijeans.data.tables.motions import unused_velocities
from mpijeans.errors import InputError

N = 12
_rng = np.random.default_rng(3)
PLACED = {"ra": 40 + _rng.normal(0, 0.02, N), "dec": _rng.normal(0, 0.02, N)}
MOVING = {"pmra": _rng.normal(2, 0.3, N), "pmdec": _rng.normal(-5, 0.3, N), "pmra_error": 0.1, "pmdec_error": 0.1}
V = _rng.normal(80, 4, N)


@pytest.fixture
def opened(tmp_path):
    def opened(header, kind="stars", **keys):
        """A table with these headings, which semicolons part. Column n holds n + 1, n + 2 and n + 3."""
        rows = [";".join(str(column + row) for column in range(header.count(";") + 1)) for row in (1, 2, 3)]
        (tmp_path / "table.csv").write_text("\n".join([header, *rows]), "utf-8")
        source = (StarSource if kind == "stars" else TableSource)(file="table.csv", **keys)
        return RoleTable(kind, source, tmp_path, 1e4, [])

    return opened


SKY = "ra dec"
LOS = "v error"
PM = "pmra error_pmra pmdec error_pmdec"
SIDED = "radius sigma error_up error_down"


@pytest.mark.parametrize(
    ("kind", "header", "roles"),
    [
        ("stars", "Gaia-RA;Gaia-DEC", SKY),
        ("stars", "TARGET_RA;TARGET_DEC", SKY),
        ("stars", "RA(Gaia);Dec(Gaia)", SKY),
        ("stars", "raGaiaDR3;decGaiaDR3", SKY),
        ("stars", "xyz_ra;xyz_dec", SKY),
        ("stars", "RA_deg_err;ra_delta;RA_field;e_RA;RA_ICRS_deg;DE_2016", "- - - - ra dec"),
        ("stars", "<HV>;e_<HV>", LOS),
        ("stars", "vel;vel-err", LOS),
        ("stars", "vel50;vel_std", LOS),
        ("stars", "vlos;vel_std", LOS),
        ("stars", "VHELIO_AVG;VSCATTER;VERR;RV_TEFF", "v - error -"),
        ("stars", "VRAD;VRAD_ERR;VRAD_SKEW;VSINI", "v error - -"),
        ("stars", "hrv_sparv;hrv_error_sparv", LOS),
        ("stars", "v_los_kms;v_los_kms_err", LOS),
        ("stars", "RV_km_s;e_RV_km_s", LOS),
        ("stars", "V(helio) (km/s);e(V) (km/s)", LOS),
        ("stars", "⟨v⟩;ε_v", LOS),
        ("stars", "vlos_mean;vlos_mean_ep;vlos_mean_em", "v error_up error_down"),
        ("stars", "RV;e_RV;Ep;V_mag;sdss_r", "v error - - -"),
        ("stars", "gaia_pmra;gaia_sigpmra;gaia_pmdec;gaia_sigpmdec", PM),
        ("stars", "pmra_dr3;pmra_error_dr3;pmdec_dr3;pmdec_error_dr3", PM),
        ("stars", "PMRA;PMRA_IVAR;gaia_pmra_pmdec_corr;ϖ;e_ϖ", "pmra - pm_correlation parallax error_parallax"),
        ("stars", "ξ_arcmin;η_arcmin;flag_var;Pmem_gaia;s5_feh", "x y variable membership metallicity"),
        ("dispersion", "R_arcsec;sig;eu_sig;el_sig", SIDED),
        ("dispersion", "r/pc;sigma_los_kms;sigma_los_errp_kms;sigma_los_errm_kms", SIDED),
        ("dispersion", "R;\N{GREEK SMALL LETTER SIGMA};Δσ,up;Δσ,down", SIDED),
        (
            "proper_motion",
            "R;\N{GREEK SMALL LETTER SIGMA}_R;Δσ_R;sigma_tan;dsigma_tan",
            "radius sigma_R error_R sigma_T error_T",
        ),
        ("brightness", "R_arcmin;mu_fit;mu_V_obs;sigma_mu_V_obs", "radius - brightness error"),
    ],
)
def test_each_column_gets_its_role(opened, kind, header, roles):
    table = opened(header, kind)
    found = {column.index: role for role, column in table.columns.items() if role != "id"}
    assert [found.get(index, "-") for index in range(header.count(";") + 1)] == roles.split()
    assert not table.matches.rivals


@pytest.mark.parametrize(
    ("name", "pc"), [("R_arcsec", 1e4 / 206264.8), ("r in kpc", 1e3), ("R_pc [kpc]", 1e3), ("rproj_arcm", 2.908882)]
)
def test_a_name_may_give_the_unit(opened, name, pc):
    table = opened(f"{name};v")
    np.testing.assert_allclose(read_length(table, "radius"), pc * np.arange(1, 4), rtol=1e-6)
    assert any("the name says" in warning for warning in table._warnings) == ("[" in name)


def test_of_two_columns_the_plainer_is_taken_aloud_and_equals_are_refused(opened):
    assert 'read as pmra, and not "hst_pmra"' in " ".join(opened("hst_pmra;pmra").notes)
    with pytest.raises(InputError, match="could each be the v column"):
        opened("vel50;vel_calib").require("v")


def test_what_looks_like_a_velocity(opened):
    alike = ["Vgsr [km/s]", "cz", "v_corr [km/s]", "gaia_rv", "RV2", "speed [km/s]", "old_raw_velocity", "Vlsr"]
    others = [
        *(
            "V",
            "V-I",
            "V-R",
            "Vmag",
            "V_0",
            "e_Vgsr [km/s]",
            "dcz",
            "vsini [km/s]",
            "vbroad [km/s]",
            "grvs_mag",
            "o_RV",
        ),
        *("rv_nb_transits", "rv_method_used", "rv_template_teff", "rv_chisq_pvalue", "rv_time_duration", "RV_flag"),
        *("rv_renormalised_gof", "rv_amplitude_robust", "rv_expected_sig_to_noise", "rv_visibility_periods_used"),
        *("rv_atm_param_origin", "rv_template_fe_h", "has_epoch_rv", "has_rvs", "NRV", "VSCATTER [km/s]", "level"),
    ]
    table = opened(";".join(["v_los [km/s]", "error [km/s]", *alike, *others]))
    assert [table.sheet.headings[index].name for index in unused_velocities(table)] == [x.split()[0] for x in alike]


@pytest.mark.parametrize(
    ("columns", "name", "is_headline"),
    [
        ({"cz_star": V}, "cz_star", True),
        ({"xyz_vel": V, "xyz_vel_err": 1}, "xyz_vel", True),
        ({"RV [km/s]": V}, "RV", True),
        ({"RV [km/s]": [*V[:5], *[""] * 7], "e_RV [km/s]": 1, "vel_calib [km/s]": V}, "vel_calib", True),
        ({"RV [km/s]": V, "e_RV [km/s]": 1, "Vgsr [km/s]": V + 9}, "Vgsr", False),
    ],
)
def test_an_unused_velocity_is_a_headline_if_the_proper_motions_take_its_place(
    load, as_csv, columns, name, is_headline
):
    text = as_csv(PLACED | MOVING | columns)
    loaded = load(stars=text, centre="40 0")
    (warning,) = [each for each in loaded.warnings if f'column "{name}"' in each]
    assert "not used" in warning and (warning in loaded.inspection["headline_warnings"]) == is_headline
    declined = load(stars={"content": text, "columns": {"v": False}}, centre="40 0")
    assert not any(name in each for each in declined.warnings)


def test_a_guess_draws_a_warning(load, as_csv):
    stars = {"xyz_ra": PLACED["ra"], "xyz_dec": PLACED["dec"], "xyz_rv [km/s]": V, "rv_std [km/s]": 1}
    warnings = load(stars=as_csv(stars), centre="40 0").warnings
    assert [name.split()[0] for name in stars] == [each.split('"')[1] for each in warnings if "is taken as" in each]


@pytest.mark.parametrize(
    ("second", "repeats", "is_alias"),
    [("(s99)", 0, True), ("=HD 7", 0, True), ("HD 7", 1, True), ("HD 7", 0, False), ("s99", 1, False)],
)
def test_a_row_under_another_name_continues_the_star_above(load, second, repeats, is_alias):
    rows = [f"s{i},{PLACED['ra'][i]},{PLACED['dec'][i]},{V[i]},1" for i in range(N)]
    rows += [f",,,{V[-1] + 0.1},1"] * repeats + [f"{second},,,{V[-1] + 0.2},1"]
    loaded = load(stars="\n".join(["ID,ra,dec,v [km/s],error [km/s]", *rows]), centre="40 0")
    assert loaded.observations.stars.epochs.sum() == N + repeats + is_alias
    assert ("another name" if is_alias else "position is blank") in " ".join(loaded.warnings)
