"""Put a compact and a wide population in one halo, and weigh it at both of their half-light radii."""

import numpy as np
from astropy import units as u

import mpijeans
from mpijeans.components import NFW, ConstantAnisotropy, OsipkovMerritt, Plummer, Population

components = [NFW(), Population([Plummer(), OsipkovMerritt()]), Population([Plummer(), ConstantAnisotropy()])]
fixed = {"tracer_density_1": 1e-4, "tracer_density_2": 5e-6}
for number in (1, 2):
    fixed |= {f"background_{number}": 0, f"foreground_odds_{number}": 1e-6, f"systemic_velocity_{number}": 0}
truth = {"halo_mass": 2e7, "rs": 800, "rc_1": 150, "anisotropy_radius_1": 400, "rc_2": 400, "anisotropy_2": -0.3}

surveys = [mpijeans.survey("dwarf", size * u.pc, 9 * u.km / u.s, 500) for size in (150, 400)]
source = mpijeans.Model(components, surveys, fixed)
data = source.mock(truth)  # or two calls of mpijeans.read_data
model = mpijeans.Model(components, data, fixed)

draws = [model.quantities(values) for values in model.draw_near_peak(100)]
for name in ("mass_within_half_light_1", "mass_within_half_light_2"):
    masses = [each[name].value for each in draws]
    print(f"{name}: {np.mean(masses):.3g} +- {np.std(masses):.2g}, truly {source.quantities(truth)[name].value:.3g}")
