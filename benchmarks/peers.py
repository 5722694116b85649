"""Times another code's sigma_los of one King model at 14 radii. It runs in that code's own environment.

Usage: peers.py limepy|jampy, with the model as JSON on standard input.
"""

import json
import sys
import timeit

import numpy as np


def limepy_calls(model):
    from limepy import limepy

    def solve():
        king = limepy(model["w0"], 1, M=model["mass"], r0=model["rc"], G=4.300917e-3, project=True)
        return np.interp(model["radii"], king.R, king.v2p)

    return {"limepy": solve}


def jampy_calls(model):
    from jampy.sph.jam_sph_proj import jam_sph_proj
    from mgefit.mge_fit_1d import mge_fit_1d

    radius, density, radii = (np.array(model[key]) for key in ("profile_radii", "surface_density", "radii"))
    distance = 0.648 / np.pi  # Mpc, at which an arcsecond is a parsec

    def expand():
        counts, widths = mge_fit_1d(radius, density, ngauss=12, quiet=True).sol
        return counts / (np.sqrt(2 * np.pi) * widths), widths

    def project(gaussians):
        return jam_sph_proj(*gaussians, *gaussians, 0, distance, radii, plot=False, quiet=True).model ** 2

    frozen = expand()
    return {"jampy": lambda: project(expand()), "jampy, w0 frozen": lambda: project(frozen)}


if __name__ == "__main__":
    calls = {"limepy": limepy_calls, "jampy": jampy_calls}[sys.argv[1]](json.load(sys.stdin))
    seconds = {name: min(timeit.repeat(call, number=3, repeat=7)) / 3 for name, call in calls.items()}
    print(json.dumps({name: {"seconds": seconds[name], "sigma2_los": list(call())} for name, call in calls.items()}))
