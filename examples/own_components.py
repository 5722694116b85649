"""Fit with the components of my_components.py. Run it with `mpiexec -n 3 python own_components.py`."""

from astropy import units as u
from my_components import Hernquist, Nucleus

import mpijeans
from mpijeans.components import Plummer

survey = mpijeans.survey("dwarf", 250 * u.pc, 9 * u.km / u.s, 300)
truth = {"rc": 250, "halo_mass": 2e7, "rs": 1000, "nucleus_mass": 3e7, "systemic_velocity": 0}
fixed = {"tracer_density": 1e-4, "background": 0, "foreground_odds": 1e-6}
stars = mpijeans.Model([Plummer(), Hernquist(), Nucleus()], survey, fixed).mock(truth).tables()["stars"]

results = mpijeans.fit(
    system="dwarf",
    stars=stars,
    half_light_radius=250 * u.pc,
    halo="hernquist",
    components=["nucleus"],
    priors={"rs": [0.5, 2] * u.kpc},
    out="own",
)
posterior = results.fits["flexible"]["posterior"]
print(posterior["nucleus_mass"], posterior["mass_300"])
