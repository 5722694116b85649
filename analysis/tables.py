"""Write the paper's four tables, the hyperpriors and the recovered parameters as Markdown, CSV and LaTeX."""

from argparse import Namespace

from paper_results import make_parser, models, run

from mpijeans import Results
from mpijeans.report import hyperprior_table, ranking_table, recovery_table, write_tables


def write(results: Results, options: Namespace) -> None:
    first, second = (
        models(results, name, 5, 6) + models(results, f"{name}-penalised", 7, 8)
        for name in ("osipkov-merritt", "sinusoidal")
    )
    third = models(results, "nfw", 5, 6) + models(results, "nfw-penalised", 7, 8, 9, 10)
    fourth = [fit for name in ("nfw-29", "nfw-29-retrained") for fit in models(results, name, *range(8, 13))]
    retrained = "King + NFW, 29 points, with hyperpriors trained on 14 points (group 1) and on 29 (group 2)"
    tables = {
        "table-1": ranking_table(first, "King model with Osipkov-Merritt anisotropy"),
        "table-2": ranking_table(second, "King model with sinusoidal anisotropy"),
        "table-3": ranking_table(third, "King + NFW, 14 points", by_bic=True),
        "table-4": ranking_table(fourth, retrained, by_bic=True),
        "table-3-evidence": ranking_table(third, "King + NFW, 14 points"),
        "table-4-evidence": ranking_table(fourth, retrained),
        "hyperpriors": hyperprior_table(results.trainings),
        "recovery": recovery_table(results.fits.values()),
    }
    write_tables(tables, options.out)


if __name__ == "__main__":
    run(make_parser(__doc__), write)
