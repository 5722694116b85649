"""Real jobs, as small as the job file allows."""

import numpy as np

MOCK = """
[mock.cluster]
parameters = {w0 = 5, rho0 = 200, rc = 5, mass_to_light = 2}
points = 12
outer_radius = 40
error = 0.1
"""
FLEXIBLE = """
[mock.flexible]
system = "cluster"
parameters = {half_light_radius = 3, dispersion = 6}

[fit.flexible]
data = "flexible"
system = "cluster"
chains = 2
ess = 50
r_hat = 1.1
"""
SAMPLES = 20
# A sweep that no test waits for, in tasks short enough to stop after.
ENDLESS = {"samples": 20_000, "steps": 2000}


def training(samples=SAMPLES, steps=100, lambdas=8):
    return f"""
[training.smoothing]
data = "cluster"
penalty = "absolute"
coefficients = 5
samples = {samples}
lambdas = {lambdas}
steps = {steps}
"""


def fit(name, *lines):
    keys = ['data = "cluster"', "coefficients = 5", "chains = 2", "ess = 50", "r_hat = 1.1", *lines]
    return "\n".join(["", f"[fit.{name}]", *keys, ""])


def whole(**sweep):
    """A sweep, its gather and a fit that needs both."""
    return MOCK + training(**sweep) + fit("smoothed", 'penalty = "absolute"', 'hyperprior = "smoothing"')


def quick(seed=0):
    """One fit with few free parameters."""
    return f"seed = {seed}" + MOCK + fit("plain", "priors = {w0 = 5, rc = 5}")


def write_tables(folder, central_dispersion):
    """Write a Plummer sphere's profiles, and return the [data] table that reads them."""
    radius = np.geomspace(0.5, 20, 10)
    base = 1 + (radius / 5) ** 2
    for name, header, values in (
        ("brightness", "R [pc],I [Lsun/pc2],error [Lsun/pc2]", 1000 / base**2),
        ("dispersion", "R [pc],sigma [km/s],error [km/s]", central_dispersion / base**0.25),
    ):
        table = np.column_stack([radius, values, values / 20])
        np.savetxt(folder / f"{name}.csv", table, delimiter=",", header=header, comments="")
    return '[data.cluster]\nbrightness = "brightness.csv"\ndispersion = "dispersion.csv"\n'
