"""What the panels of figures show."""

import numpy as np
import pytest

from mpijeans import InputError
from mpijeans.report import panel_figure
from mpijeans.report.figures.fit import data_figure
from mpijeans.report.figures.marginals import corner_figure


def error_bars(fit):
    (axes,) = panel_figure([[(fit, "brightness")]]).axes
    return np.array(axes.collections[-1].get_segments())[:, :, 1], axes


def test_log_errors_are_factors_and_carry_the_fitted_scale(record, make_fit):
    record["data"]["cluster"]["tracer"]["noise"] = "log"
    points = record["fits"]["plain"]["goodness"]["tracer"]
    points["error"] = np.full(10, 0.3)
    ends, axes = error_bars(make_fit(best={"brightness_error_scale": 3.0}))
    assert np.allclose(ends / points["observed"][:, None], np.exp([-0.3, 0.3]))
    assert "data, errors \u00d7 3" in axes.get_legend_handles_labels()[1]


def test_counts_have_poisson_intervals_and_an_empty_bin_is_shown(record, make_fit):
    record["data"]["cluster"]["tracer"]["noise"] = "poisson"
    record["fits"]["plain"]["goodness"]["tracer"] |= {"error": np.full(10, 2.0), "observed": np.r_[np.full(9, 8.0), 0]}
    ends, axes = error_bars(make_fit())
    assert ends[0] / 2 == pytest.approx([2.086, 7.163], abs=2e-3)  # Garwood's interval for four stars
    assert ends[-1, 1] / 2 == pytest.approx(1.841, abs=2e-3)
    assert "below the axis" in axes.get_legend_handles_labels()[1]


@pytest.mark.parametrize("innermost", [0, 0.01, 3])
def test_every_point_is_in_view_above_its_residual(record, make_fit, innermost):
    record["fits"]["plain"]["goodness"]["tracer"]["radius"][:2] = innermost, innermost + 0.01
    axes = data_figure(make_fit(), False).axes
    assert len(axes) == 6  # brightness and two components
    for upper, lower in zip(axes[::2], axes[1::2], strict=True):
        (points,) = (line for line in upper.lines if line.get_label() == "data")
        inside = (upper.transData + upper.transAxes.inverted()).transform(points.get_xydata())
        assert inside.shape == (10, 2) and np.all((inside >= 0) & (inside <= 1))
        assert upper.get_xscale() == lower.get_xscale()


def test_the_truth_is_marked(make_fit):
    profile, histogram = panel_figure([[(make_fit(), "beta"), (make_fit(), "rho0")]]).axes
    assert "truth" in profile.get_legend_handles_labels()[1]
    assert histogram.lines[0].get_xdata()[0] == 200


def test_a_corner_plot_scales_the_truth_with_the_draws(make_fit):
    fit = make_fit(parameters=["rho0"])
    mass = corner_figure(fit).axes[-1]
    assert "10^{5}" in mass.get_xlabel()
    assert mass.lines[-1].get_xdata()[0] == pytest.approx(fit["truth"]["stellar_mass"] / 1e5)


def test_a_fixed_mass_model_can_be_drawn_and_exported(make_fit):
    fit = make_fit(parameters=[])
    fit["chains"]["stellar_mass"][:] = 3e5
    assert len(corner_figure(fit).axes) == 1
    assert "a_1" in fit.to_getdist().paramNames.list()


def test_an_unknown_panel_is_refused_with_the_choices(make_fit):
    with pytest.raises(InputError, match=r"no profile or quantity 'sigma'\. It has .*sigma2_los.*rho0"):
        panel_figure([[(make_fit(), "sigma")]])
