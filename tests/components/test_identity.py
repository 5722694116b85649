"""The keys of tasks follow every value that a user's component holds or reads, so stale results are never reused."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from mpijeans.components import NFW, Halo
from mpijeans.engine import content_hash

# The source is the same in every run. Only the value of one variable in the environment changes.
SCRIPT = """
import functools, math, os, threading
import numpy as np
from astropy import units
from scipy.interpolate import CubicSpline
from scipy.special import erf
from mpijeans.components import Component, Halo, Step, kernel
from mpijeans.engine import content_hash
import settings

VALUE = float(os.environ["VALUE"])
CURVE, LENGTH, LOCK = CubicSpline([0, 1], [0, VALUE]), 1 * units.Unit(VALUE * units.pc), threading.Lock()

class Attribute(Halo):
    slope = VALUE
class Inherited(Attribute): pass
class Initialised(Halo):
    def __init__(self, slope=VALUE): self.slope = slope
class Global(Halo):
    def density(self, radius, shape):
        from scipy.special import gammainc
        return np.exp(-VALUE * radius) * erf(math.sqrt(super().edge)) * gammainc(1, radius)
class Imported(Halo):
    def density(self, radius, shape): return settings.law(radius)
class Interpolated(Halo):
    def density(self, radius, shape): return CURVE(radius)
class WithUnit(Halo):
    @functools.cached_property
    def length(self): return LENGTH
class Partial(Halo):
    law = staticmethod(functools.partial(np.multiply, VALUE))
class Later(Halo): pass
class Unknowable(Halo):
    lock = LOCK

@kernel
def add(values, settings, table, grid): return VALUE
class Compiled(Component):
    def steps(self, frame): return [Step(add)]

def made_with(slope):
    class Closure(Halo):
        def density(self, radius, shape): return radius**-slope
    return Closure

kinds = [Attribute, Inherited, Initialised, Global, Imported, Interpolated, WithUnit, Partial, Later, Compiled]
components = [kind() for kind in (*kinds, made_with(VALUE), Unknowable)]
Later.slope = VALUE
for each in components:
    print(type(each).__name__, content_hash(each))
"""


@pytest.fixture(scope="module")
def hashes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("script")
    (folder / "script.py").write_text(SCRIPT)
    (folder / "settings.py").write_text("import os\nSLOPE = float(os.environ['VALUE'])\ndef law(r): return r**SLOPE")
    command = [sys.executable, folder / "script.py"]
    outputs = [subprocess.check_output(command, env=os.environ | {"VALUE": value}, text=True) for value in "223"]
    return [dict(line.split() for line in output.splitlines()) for output in outputs]


def test_a_changed_value_changes_the_keys_and_the_same_value_does_not(hashes):
    first, same, other = hashes
    assert len(first) == 12
    assert [name for name in first if first[name] == other[name]] == []
    # An object that cannot be described might have changed, so nothing that was made with it is reused.
    assert [name for name in first if first[name] != same[name]] == ["Unknowable"]


class PowerLaw(Halo):
    slope = 1.0

    def density(self, radius, shape):
        return radius**-self.slope


def test_a_value_that_changes_in_a_live_process_is_seen(monkeypatch):
    halo, radii = PowerLaw(), np.array([1.0, np.e])
    before = content_hash(halo)
    assert np.diff(halo.log_mass(radii, 0.0)) == pytest.approx(2)
    assert content_hash(pickle.loads(pickle.dumps(halo))) == before
    monkeypatch.setattr(PowerLaw, "slope", 0.5)
    assert content_hash(halo) != before
    assert np.diff(halo.log_mass(radii, 0.0)) == pytest.approx(2.5)
    assert NFW().code == ""
