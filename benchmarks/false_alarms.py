"""How often each warning of the paper's models fires on mocks that those models describe exactly."""

import collections
import tempfile
from pathlib import Path

from commands import run
from weighing import kind_of

MOCKS = 60
TABLES = """
[mock.m{0}]
parameters = {{w0 = 5, rho0 = 200, rc = 5, mass_to_light = 2}}
anisotropy = {{kind = "osipkov-merritt", amplitude = {1}, scale = 15}}
points = 24
outer_radius = 40
error = 0.1

[fit.smoothed{0}]
data = "m{0}"
penalty = "relative"
hyperprior = "smoothing"
ess = 300

[fit.unsmoothed{0}]
data = "m{0}"
ess = 300
"""


def measure():
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.toml")
        tables = [TABLES.format(index, (-0.5, 0, 0.5)[index % 3]) for index in range(MOCKS)]
        job.write_text('[training.smoothing]\ndata = "m0"\n' + "".join(tables))
        results = run("run", job)[0]
    found = {"mocks": MOCKS, "twins that disagree": len(results.warnings)}
    for kind in ("smoothed", "unsmoothed"):
        fits = [fit for name, fit in results.fits.items() if name.startswith(kind)]
        found[kind] = dict(collections.Counter(kind_of(text) for fit in fits for text in fit["warnings"]))
    return found
