"""Draw the paper's figures 2 to 10, with the truth marked, as PNG and PDF."""

from argparse import Namespace

from matplotlib.figure import Figure
from paper_results import make_parser, models, pick, run

from mpijeans import Fit, Results
from mpijeans.report import panel_figure, training_figure, write_figures

KING = ("w0", "rho0", "rc", "mass_to_light")
KING_AND_HALO = ("w0", "rho0", "rc", "rho_s", "rs")


def write(results: Results, options: Namespace) -> None:
    """Draw the figures from the results of jobs/paper.toml, into the folder `options.out`."""

    def profiles(*fits: Fit) -> Figure:
        """A column for each fit, with its line-of-sight variance above its radial variance."""
        rows = [[(fit, name) for fit in fits] for name in ("sigma2_los", "sigma2_rr")]
        return panel_figure(rows, coefficient_bands=options.coefficient_bands)

    def histograms(names: tuple[str, ...], *rows: list[Fit]) -> Figure:
        """A column for each named quantity, and a row for each list of fits."""
        return panel_figure([[(fits, name) for name in names] for fits in rows])

    radial = models(results, "osipkov-merritt", 5)
    radial_penalised = models(results, "osipkov-merritt-penalised", 7)
    wavy = models(results, "sinusoidal", 5, 6)
    wavy_penalised = models(results, "sinusoidal-penalised", 7)
    halo = models(results, "nfw", 5)
    halo_penalised = models(results, "nfw-penalised", 8)
    (halo_29_points,) = models(results, "nfw-29", 10)
    halo_panels = [[(halo_29_points, name) for name in row] for row in (("sigma2_los", "rho_s"), ("sigma2_rr", "rs"))]
    figures = {
        "figure-2": training_figure(pick(results.trainings, ["osipkov-merritt", "isotropic"])),
        "figure-3": histograms(KING, radial, radial_penalised),
        "figure-4": profiles(*radial, *radial_penalised),
        "figure-5": profiles(*models(results, "sinusoidal", 5), *wavy_penalised),
        "figure-6": histograms(KING, wavy, wavy_penalised),
        "figure-7": profiles(*pick(results.fits, ["sinusoidal-29"]).values()),
        "figure-8": profiles(*halo, *halo_penalised),
        "figure-9": histograms(KING_AND_HALO, halo, halo_penalised),
        "figure-10": panel_figure(halo_panels, coefficient_bands=options.coefficient_bands),
    }
    write_figures(figures, options.out)


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument(
        "--coefficient-bands", action="store_true", help="fix the mass model at its best, as the paper does"
    )
    run(parser, write)
