"""Seconds on the clock for jobs/paper.toml under `mpiexec -n 3`."""

from cases import JOBS
from commands import run


def measure():
    results, seconds = run("run", JOBS / "paper.toml")
    fits = results.fits.values()
    return {"seconds": seconds, "fits": len(fits), "converged": sum(fit["converged"] for fit in fits)}
