"""The parts of a model: light, mass and orbits. Each declares its parameters, and fills a profile on the grid.

Lengths are in pc, masses in Msun and speeds in km/s.
"""

from mpijeans.compiling.kernels import kernel
from mpijeans.compiling.steps import Step
from mpijeans.components.component import Component, Frame, Population, register
from mpijeans.components.distance import Distance
from mpijeans.components.halos import NFW, Burkert, CoreNFW, Einasto, GeneralisedNFW, Halo, SplineHalo, ZhaoHalo
from mpijeans.components.light import Plummer, ZhaoLight
from mpijeans.components.orbits import ConstantAnisotropy, FourthOrderAnisotropy, OsipkovMerritt
from mpijeans.components.parameters import LogUniform, Normal, Parameter, Uniform
from mpijeans.components.stellar_mass import ConstantMassToLight, PointMass
from mpijeans.dynamics import grid as rows

__all__ = [
    "NFW",
    "Burkert",
    "Component",
    "ConstantAnisotropy",
    "ConstantMassToLight",
    "CoreNFW",
    "Distance",
    "Einasto",
    "FourthOrderAnisotropy",
    "Frame",
    "GeneralisedNFW",
    "Halo",
    "LogUniform",
    "Normal",
    "OsipkovMerritt",
    "Parameter",
    "Plummer",
    "PointMass",
    "Population",
    "SplineHalo",
    "Step",
    "Uniform",
    "ZhaoHalo",
    "ZhaoLight",
    "kernel",
    "register",
    "rows",
]
