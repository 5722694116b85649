"""Mix a compact and a wide population in one halo, and weigh it at both of their half-light radii."""

import numpy as np
from astropy import units as u

import mpijeans
from mpijeans.components import NFW, ConstantAnisotropy, OsipkovMerritt, Plummer, Population

components = [NFW(), Population([Plummer(), OsipkovMerritt()]), Population([Plummer(), ConstantAnisotropy()])]
fixed = {"background": 0, "foreground_odds": 1e-6, "systemic_velocity": 0}
truth = {"halo_mass": 2e7, "rs": 800, "tracer_density_1": 1e-4, "rc_1": 150, "anisotropy_radius_1": 400}
truth |= {"tracer_density_2": 5e-6, "rc_2": 400, "anisotropy_2": -0.3}
truth |= {"overall_metallicity": 0, "overall_metallicity_spread": 1}
truth |= {"metallicity_gap_1": 3, "metallicity_spread_ratio_1": 1}

survey = mpijeans.survey("dwarf", 250 * u.pc, 9 * u.km / u.s, 1000, metallicity_error=0.3)
source = mpijeans.Model(components, survey, fixed)
data = source.mock(truth)  # or mpijeans.read_data, on a table with metallicities
model = mpijeans.Model(components, data, fixed)

draws = [model.quantities(values) for values in model.draw_near_peak(100)]
for name in ("mass_within_half_light_1", "mass_within_half_light_2"):
    masses = [each[name].value for each in draws]
    print(f"{name}: {np.mean(masses):.3g} +- {np.std(masses):.2g}, truly {source.quantities(truth)[name].value:.3g}")
