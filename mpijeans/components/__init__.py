"""The parts of a model: light, mass and orbits. Each declares its parameters, and fills a profile."""

from ..dynamics import grid as rows
from ..dynamics.compiling import kernel
from ..dynamics.steps import Step
from .component import Component, Frame, register
from .declarations import Parameter
from .halos import NFW, Burkert, GeneralisedNFW, Halo
from .light import ZhaoLight
from .orbits import ConstantAnisotropy, FourthOrderAnisotropy, OsipkovMerritt
from .priors import LogUniform, Normal, Uniform
from .stellar_mass import ConstantMassToLight, PointMass
from .tracers import Plummer

__all__ = [
    "NFW",
    "Burkert",
    "Component",
    "ConstantAnisotropy",
    "ConstantMassToLight",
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
    "Step",
    "Uniform",
    "ZhaoLight",
    "kernel",
    "register",
    "rows",
]
