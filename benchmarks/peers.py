"""Times another code on one model. It runs in that code's own environment.

Usage: peers.py limepy|jampy|jeanspy, with the model as JSON on standard input.
"""

import json
import sys
import timeit

import numpy as np


def limepy_calls(model):
    """A King model's sigma_los at 14 radii."""
    from limepy import limepy
    from scipy.integrate import quad
    from scipy.interpolate import CubicSpline

    def king():
        return limepy(model["w0"], 1, M=model["mass"], r0=model["rc"], G=4.300917e-3, project=True)

    def solve():
        solved = king()
        return np.interp(model["radii"], solved.R, solved.v2p)

    # It projects by the trapezium rule on its own few nodes. This is the same solution, projected with care.
    solved = king()
    curves = CubicSpline(solved.r, solved.rho * solved.v2 / 3), CubicSpline(solved.r, solved.rho)
    sums = [
        [quad(lambda z, f=f, x=x: f(np.hypot(z, x)), 0, np.sqrt(solved.rt**2 - x**2))[0] for x in model["radii"]]
        for f in curves
    ]
    return {"limepy": solve}, {"reprojected": list(np.divide(*sums))}


def jampy_calls(model):
    """The same, from an expansion in Gaussians."""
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
    calls = {"jampy": lambda: project(expand()), "jampy, w0 frozen": lambda: project(frozen)}
    return calls, {"gaussians": np.array(frozen).tolist()}


def jeanspy_calls(model):
    """The Gaussian likelihood of single stars in an NFW halo, with a Plummer tracer and a constant anisotropy."""
    import pandas
    from jeanspy.model import plummer_nfw_constant_anisotropy_model

    point = {"vmem_kms": 0, "log10_re_pc": 2.4, "log10_rs_pc": 3, "log10_rhos_Msunpc3": -1, "log10_r_t_pc": 4}
    point = pandas.Series(point | {"log10_one_minus_beta_ani": 0.1})
    bounds = pandas.DataFrame({"lower": point - 1, "upper": point + 1})
    fit = plummer_nfw_constant_anisotropy_model(pandas.DataFrame(model), 2.4, 0.1, config=bounds)
    return {"jeanspy": lambda: [float(fit.lnlikelihood(point.to_numpy()))]}, {}


if __name__ == "__main__":
    calls, notes = globals()[f"{sys.argv[1]}_calls"](json.load(sys.stdin))
    seconds = {name: min(timeit.repeat(call, number=3, repeat=30)) / 3 for name, call in calls.items()}
    print(
        json.dumps({name: notes | {"seconds": seconds[name], "values": list(call())} for name, call in calls.items()})
    )
