"""What every part of a flexible model provides."""

import functools
import hashlib
import inspect
import sys
import uuid
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar, cast

from mpijeans.compiling.steps import Step
from mpijeans.components.declarations import Parameter, Scales
from mpijeans.dynamics.grid import RadialGrid

# The order in which parts run. Each may read what those before it have filled.
GEOMETRY, LIGHT, MASS, ORBITS, CLOSURE, DATA = range(6)


@dataclass(frozen=True)
class Frame:
    """What a part may know of the data, in order to place its splines and to scale its priors. Lengths are in pc."""

    grid: RadialGrid
    scales: Scales
    light_range: tuple[float, float]  # of the radii at which the light is measured

    @property
    def pivot(self) -> float:
        """Kinematics fix the mass best a little outside the projected half-light radius."""
        return 1.5 * self.scales.radius


EXTRAS: dict[str, "Component"] = {}
"""Users' own components, by name."""


@dataclass(frozen=True)
class Component:
    """One part of a model. A subclass lists its parameters in `declared`, and gives the `steps` that read them.

    `stage` says when it runs; the default suits a mass. A `name` is needed only to `register` it.
    """

    name: ClassVar[str]
    stage: ClassVar[int] = MASS
    declared: ClassVar[tuple[Parameter, ...]] = ()
    registry: ClassVar[dict[str, Any]] = EXTRAS
    # It enters the keys of tasks, so that results of a user's earlier code are never reused.
    code: str = field(default="", init=False, repr=False)

    def __post_init__(self) -> None:
        if not type(self).__module__.startswith("mpijeans."):
            object.__setattr__(self, "code", _source_digest(cast(type, type(self))))

    def parameters(self, frame: Frame) -> list[Parameter]:
        """Override this where the number of parameters, or a prior, depends on the data."""
        return list(self.declared)

    def steps(self, frame: Frame) -> list[Step]:
        """The compiled calls that fill this part's profile on `frame.grid`."""
        raise NotImplementedError


Kind = TypeVar("Kind", bound=type[Component])


def register(kind: Kind) -> Kind:
    """Make a component known by its `name`, to job files and to `mpijeans.fit`. Use it as a class decorator.

    Under `mpiexec` every rank must define the class before it calls `fit` or `run`.

    Parameters
    ----------
    kind
        A subclass of `Halo`, which `halo=` then accepts, or of `Component`, which `components=` accepts. It must
        need no arguments.
    """
    kind.registry[kind.name] = kind()
    return kind


@functools.cache
def _source_digest(kind: type) -> str:
    modules = {each.__module__ for each in kind.__mro__[:-1] if not each.__module__.startswith("mpijeans.")}
    try:
        sources = [inspect.getsource(sys.modules[name]) for name in sorted(modules)]
    except (OSError, TypeError):
        return uuid.uuid4().hex  # A notebook has no file, so nothing of it can be trusted to be the same.
    return hashlib.sha256("".join(sources).encode()).hexdigest()[:16]
