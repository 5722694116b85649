"""Build a model from components, and draw its profiles."""

import matplotlib.pyplot as plt
import numpy as np
from astropy import units as u

import mpijeans
from mpijeans.components import NFW, OsipkovMerritt, Plummer

# A survey gives the model its scales, and gives its mocks their radii and errors.
survey = mpijeans.survey("dwarf", 250 * u.pc, 9 * u.km / u.s, 500, distance=80 * u.kpc)
fixed = {"tracer_density": 1e-4, "background": 0, "systemic_velocity": 0, "foreground_odds": 1e-6}
model = mpijeans.Model([Plummer(), NFW(), OsipkovMerritt()], survey, fixed)
print(model.names)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
for turning in [0.3, 3] * u.kpc:
    values = {"rc": 250 * u.pc, "halo_mass": 2e7 * u.Msun, "rs": 1 * u.kpc, "anisotropy_radius": turning}
    profiles = model.profiles(values, np.geomspace(20, 1500) * u.pc)
    left.semilogx(profiles["radius"], np.sqrt(profiles["sigma2_los"]), label=f"anisotropy radius {turning}")
    right.semilogx(profiles["radius"], profiles["kurtosis_los"])
left.set(xlabel="R [pc]", ylabel="dispersion [km/s]")
right.set(xlabel="R [pc]", ylabel="kurtosis")
left.legend()
figure.savefig("model.png")
print(model.quantities(values)["log10_j_0.5deg"])
