"""A fit's chains, as the files that ArviZ and GetDist load."""

import io

import numpy as np

from mpijeans.results import Fit


def chain_files(fit: Fit, stem: str) -> dict[str, bytes]:
    samples = fit.to_getdist()
    files = {
        f"{stem}.nc": bytes(fit.to_xarray().to_netcdf(engine="h5netcdf")),
        f"{stem}.paramnames": str(samples.paramNames).encode(),
        f"{stem}.ranges": str(samples.ranges).encode(),
    }
    limits = "".join(
        f"upper limit: {name} < {fit['posterior'][name]['upper_limit']:.6g}\n" for name in fit["upper_limits"]
    )
    header = f"status: {fit.status}\n{limits}weight minus_log_posterior {' '.join(samples.paramNames.list())}"
    for index, chain in enumerate(samples.getSeparateChains(), 1):
        text = io.BytesIO()
        np.savetxt(text, np.column_stack([chain.weights, chain.loglikes, chain.samples]), "%.9g", header=header)
        files[f"{stem}_{index}.txt"] = text.getvalue()
    return files
