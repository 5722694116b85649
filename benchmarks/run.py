"""Runs benchmarks and prints their figures. Use an idle machine.

    python benchmarks/run.py [NAME ...]

With no name it runs those of docs/performance.md. docs/validation.md uses cluster_masses, dwarf_masses,
halos, populations, cluster_stars, false_alarms and evidence_scatter.
"""

import importlib
import os
import platform
import sys

SPEED = (
    "log_posterior",
    "samplers",
    "whole_jobs",
    "milky_way",
    "dispatch",
    "sweep_scale",
    "million_stars",
    "paper_job",
)


def show(name, value, indent=""):
    if isinstance(value, dict):
        print(f"{indent}{name}")
        for key, item in value.items():
            show(key, item, indent + "  ")
    else:
        items = value if isinstance(value, list) else [value]
        text = "  ".join(f"{item:.4g}" if isinstance(item, float) else str(item) for item in items)
        print(f"{indent}{str(name).replace('_', ' '):{50 - len(indent)}} {text}", flush=True)


if __name__ == "__main__":
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or SPEED:
        show(name, importlib.import_module(name).measure())
