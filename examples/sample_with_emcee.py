"""Draw a mock, and recover its mass with plain emcee."""

import emcee
import numpy as np
from astropy import units as u

import mpijeans
from mpijeans.components import Burkert, ConstantAnisotropy, Plummer

components = [Plummer(), Burkert(), ConstantAnisotropy()]
fixed = {"tracer_density": 1e-4, "rs": 500, "background": 0, "foreground_odds": 1e-6}
truth = {"rc": 250, "halo_mass": 2e7, "anisotropy": -0.3, "systemic_velocity": 5}

survey = mpijeans.survey("dwarf", 250 * u.pc, 9 * u.km / u.s, 500)
data = mpijeans.Model(components, survey, fixed).mock(truth, seed=1)  # or mpijeans.read_data(stars=..., ...)
model = mpijeans.Model(components, data, fixed)

start = emcee.State(model.draw_near_peak(24), random_state=np.random.RandomState(0).get_state())
sampler = emcee.EnsembleSampler(24, len(model.names), model.log_posterior, parameter_names=model.names)
sampler.run_mcmc(start, 800)
for name, draws in zip(model.names, sampler.get_chain(discard=200, flat=True).T, strict=True):
    print(f"{name}: {draws.mean():.4g} +- {draws.std():.2g}, truly {truth[name]:g}")
