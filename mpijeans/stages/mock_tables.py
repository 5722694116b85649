"""The mocks that a job file's [mock] tables describe."""

import numpy as np

from ..closures.flexible.flexible_mocks import FlexibleMocks
from ..closures.paper.paper_mocks import PaperMocks, system_of
from ..closures.paper.paper_parameters import mass_parameters
from ..components.halos import HALOS
from ..components.tracers import TRACERS
from ..dynamics.anisotropy import Shape
from ..errors import suggestion
from ..inference.interfaces import MockData, MockSource
from ..observations.surveys import cluster_survey, dwarf_survey, even_survey
from .job import Mock
from .job_file import JobFile, Place
from .parameter_checks import check_parameters

_SURVEY_RADIUS = 5.0  # in half-light radii, for a tracer with no known edge
_SIZES = ("half_light_radius", "dispersion")


def mock_source(mock: Mock, file: JobFile, place: Place) -> MockSource:
    return (_flexible if mock.system else _paper)(mock, file, place)


def _paper(mock: Mock, file: JobFile, place: Place) -> PaperMocks:
    tracer, halo, values = TRACERS[mock.tracer], HALOS.get(mock.halo), dict(mock.parameters)
    known = {
        each.name: each for each in mass_parameters(tracer, halo, bool(halo) and "tracer_density" in values, False)
    }
    check_parameters(values, known, file, (*place, "parameters"))
    if missing := [name for name in known if name not in values]:
        file.fail((*place, "parameters"), f"a value is missing for {', '.join(missing)}.")
    if "stars" in mock.model_fields_set:
        file.fail((*place, "stars"), 'only a mock with system = "dwarf" has single stars.')
    system = system_of(tracer, halo, values)
    outer = mock.outer_radius or (system.edge if tracer.has_edge else _SURVEY_RADIUS * system.rc)
    radii = np.array([float(f"{outer * point / (mock.points + 1):.10g}") for point in range(1, mock.points + 1)])
    if radii.max() >= system.edge:
        file.fail((*place, "outer_radius"), f"the tracer ends at {system.edge:.4g} pc.")
    return PaperMocks(
        tracer, halo, values, even_survey(radii, mock.components), Shape(**dict(mock.anisotropy)), mock.error
    )


def _flexible(mock: Mock, file: JobFile, place: Place) -> FlexibleMocks:
    assert mock.system
    for key in ("tracer", "halo", "anisotropy", "stars" if mock.system == "cluster" else "points"):
        if key in mock.model_fields_set:
            file.fail((*place, key), f"a mock {mock.system} does not take this key.")
    for name, value in mock.parameters.items():
        if name not in (known := (*_SIZES, "distance")):
            file.fail((*place, "parameters", name), "this mock has no such parameter." + suggestion(name, known))
        if value <= 0:
            file.fail((*place, "parameters", name), "must be positive.")
    if missing := [name for name in _SIZES if name not in mock.parameters]:
        file.fail((*place, "parameters"), f"a value is missing for {', '.join(missing)}.")
    radius, dispersion = (mock.parameters[name] for name in _SIZES)
    survey, count = (cluster_survey, mock.points) if mock.system == "cluster" else (dwarf_survey, mock.stars)
    outer = mock.outer_radius or _SURVEY_RADIUS * radius
    return FlexibleMocks(mock.system, survey(radius, dispersion, outer, count, mock.error, mock.components))


def true_profiles(mock: MockData) -> dict[str, np.ndarray]:
    system, beta = mock.target.system, mock.target.anisotropy
    end = min(0.999 * system.edge, 2 * mock.observations.tracer.radius.max())
    radius = np.union1d(np.geomspace(end / 1e3, end, 80), np.linspace(0, end, 80)[1:-1])
    brightness = mock.target.brightness(radius)
    density, light = system.density(radius), mock.truth.light(radius)
    found = {"radius": radius, **system.variances(beta, radius), "brightness": brightness, "beta": beta(radius)}
    found |= {"mass": system.mass(radius), "density": density, "light": light, "local_mass_to_light": density / light}
    if mock.truth.stellar_mass is None:
        found |= {"dark_density": density, "density_slope": np.gradient(np.log(density), np.log(radius))}
    return found
