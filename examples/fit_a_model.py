"""Fit a model that you have built, and predict from its stored results."""

import numpy as np
from astropy import units as u

import mpijeans
from mpijeans.components import NFW, ConstantAnisotropy, Plummer

components = [Plummer(), NFW(), ConstantAnisotropy()]
priors = {"tracer_density": 1e-4, "background": 0, "foreground_odds": 1e-6, "rs": [0.3, 3] * u.kpc}
truth = {"rc": 250, "halo_mass": 2e7, "rs": 800, "anisotropy": -0.3, "systemic_velocity": 5}

survey = mpijeans.survey("dwarf", 250 * u.pc, 9 * u.km / u.s, 200, distance=80 * u.kpc)
source = mpijeans.Model(components, survey, priors)
data = source.mock(truth)  # or mpijeans.read_data(stars=..., ...)
mpijeans.fit(model=mpijeans.Model(components, data, priors), out="nfw")

# The rest needs only the folder, so it could be another script on another day.
fit = mpijeans.load("nfw").fits["flexible"]
radius = [100, 300, 1000] * u.pc
masses = fit.predict(radius, draws=500)["mass"]  # The shape is (500, 3).
for r, draws, true in zip(radius, masses.T, source.profiles(truth, radius)["mass"], strict=True):
    print(f"mass inside {r}: {np.mean(draws.value):.3g} +- {np.std(draws.value):.2g}, truly {true.value:.3g}")

again = fit.model().mock(fit.draw(0))  # new data, as the first draw would give them
