"""What every part of a flexible model provides."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar, cast

from mpijeans.compiling.steps import Step
from mpijeans.components.identity import identity
from mpijeans.components.parameters import Parameter, Scales
from mpijeans.dynamics.grid import RadialGrid
from mpijeans.errors import InputError

# These are the stages in which components run. Each may read the rows that the earlier stages have filled.
GEOMETRY, LIGHT, MASS, ORBITS, CLOSURE, DATA = range(6)


@dataclass(frozen=True)
class Frame:
    """What a component may know of the data, in order to place its splines and to scale its priors.

    Attributes
    ----------
    grid
        The nodes on which profiles are filled. ``grid.radius`` gives them in pc.
    scales
        The rough `radius`, `brightness` and `dispersion` of the system.
    light_range
        The least and the greatest radius at which the light is measured, in pc.
    counted
        Whether the light is a count of stars, and not a luminosity.
    """

    grid: RadialGrid
    scales: Scales
    light_range: tuple[float, float]
    counted: bool = False

    @property
    def pivot(self) -> float:
        """The radius in pc inside which velocities fix the mass best. It is a little outside the half-light radius."""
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
    # This is a field so that it enters the keys of tasks, and a property so that it is never out of date.
    code: str = field(default=cast(str, property(identity)), init=False, repr=False)

    def parameters(self, frame: Frame) -> list[Parameter]:
        """The parameters of this component. Override this where their number, or a prior, depends on the data."""
        return list(self.declared)

    def steps(self, frame: Frame) -> list[Step]:
        """The compiled calls that fill this component's profile on `frame.grid`."""
        raise NotImplementedError


@dataclass(frozen=True)
class Population:
    """The light and the orbits of one group of stars, for a `Model` that has several groups in one potential.

    The names of its parameters end in its number. For example, the second population's `rc` is `rc_2`.

    Parameters
    ----------
    components
        One light, at most one anisotropy, and any mass that follows this light. Populations that are mixed in one
        table of stars have no mass of their own. They may leave out their lights too, and then divide the model's.
    """

    components: Sequence[Component]


Kind = TypeVar("Kind", bound=type[Component])


def register(kind: Kind) -> Kind:
    """Make a component known by its `name`, to job files and to `mpijeans.fit`. Use it as a class decorator.

    The command loads such classes with ``--module``. In a script, every rank must define them before it calls `fit`.

    Parameters
    ----------
    kind
        A subclass of `Halo`, which `halo=` then accepts, or of `Component`, which `components=` accepts. It must
        need no arguments.
    """
    if not (isinstance(kind, type) and issubclass(kind, Component) and isinstance(getattr(kind, "name", None), str)):
        raise InputError(f"register takes a subclass of Halo or Component that has a `name`, unlike {kind!r}.")
    kind.registry[kind.name] = kind()
    return kind
