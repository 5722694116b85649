"""Write the paper's four tables, the hyperpriors and the recovered parameters as Markdown, CSV and LaTeX."""

from argparse import Namespace

from paper_results import make_parser, models, run

from mpijeans import Results
from mpijeans.report import hyperprior_table, ranking_table, recovery_table, write_tables


def write(results: Results, options: Namespace) -> None:
    """Make the tables from the results of jobs/paper.toml, in the folder `options.out`."""
    radial = models(results, "osipkov-merritt", 5, 6) + models(results, "osipkov-merritt-penalised", 7, 8)
    wavy = models(results, "sinusoidal", 5, 6) + models(results, "sinusoidal-penalised", 7, 8)
    halo = models(results, "nfw", 5, 6) + models(results, "nfw-penalised", 7, 8, 9, 10)
    halo_29_points = models(results, "nfw-29", *range(8, 13)) + models(results, "nfw-29-retrained", *range(8, 13))
    retrained = "King + NFW, 29 points, with hyperpriors trained on 14 points (group 1) and on 29 (group 2)"
    tables = {
        "table-1": ranking_table(radial, "King model with Osipkov-Merritt anisotropy"),
        "table-2": ranking_table(wavy, "King model with sinusoidal anisotropy"),
        "table-3": ranking_table(halo, "King + NFW, 14 points", by_bic=True),
        "table-4": ranking_table(halo_29_points, retrained, by_bic=True),
        "table-3-evidence": ranking_table(halo, "King + NFW, 14 points"),
        "table-4-evidence": ranking_table(halo_29_points, retrained),
        "hyperpriors": hyperprior_table(results.trainings),
        "recovery": recovery_table(results.fits.values()),
    }
    write_tables(tables, options.out)


if __name__ == "__main__":
    run(make_parser(__doc__), write)
