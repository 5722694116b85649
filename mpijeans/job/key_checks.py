"""Checks of single keys, which mocks and models share. Each fails through the job's `file`, at the key's `place`."""

from collections.abc import Mapping
from typing import Any

from mpijeans.components.halo import HALOS, Halo, check_halo
from mpijeans.components.parameters import Parameter, Range
from mpijeans.errors import InputError
from mpijeans.job.file import JobFile, Place
from mpijeans.job.schema import Mock, ModelKeys
from mpijeans.model.priors import plain_prior


def check_own_halo(halo: Halo | None, file: JobFile, place: Place) -> None:
    """A user's halo that cannot be fitted is refused before any task runs."""
    try:
        if halo:
            check_halo(halo)
    except InputError as error:
        file.fail((*place, "halo"), str(error))


def check_paper_halo(halo: Halo | None, file: JobFile, place: Place) -> None:
    if halo and not halo.is_tabulated:
        others = ", ".join(name for name, each in HALOS.items() if each.is_tabulated)
        cause = f"the paper's models and mocks take a halo with at most one shape: {others}."
        file.fail((*place, "halo"), f'{cause} To fit {halo.name}, set system = "dwarf".')
    check_own_halo(halo, file, place)


def refuse(keys: ModelKeys | Mock, names: tuple[str, ...], cause: str, file: JobFile, place: Place) -> None:
    """Fail if the table sets any of these keys."""
    for name in names:
        if name in keys.model_fields_set:
            file.fail((*place, name), cause)


def checked_priors(
    given: Mapping[str, Any], known: Mapping[str, Parameter], file: JobFile, place: Place, *, counted: bool = False
) -> dict[str, Range | float]:
    """The values and ranges `given`, in the units of their parameters. `counted` says that the light is star counts.

    It fails at the first that its parameter cannot take, or that names no parameter.
    """
    priors = {}
    for name, prior in given.items():
        try:
            priors[name] = plain_prior(name, prior, known, counted)
        except InputError as error:
            file.fail((*place, name), str(error))
    return priors
