"""From what a user asks for to the plan of its job."""

from pathlib import Path
from typing import Any

from .catalogue_job import catalogue_job
from .catalogue_plan import CataloguePlan
from .catalogue_table import SystemList
from .job_file import JobFile
from .plan import Plan
from .starter import standard_job


def plan_job(request: Path | dict[str, Any]) -> Plan:
    """`request` is a job file, or the options of `mpijeans fit`."""
    if isinstance(request, Path):
        file = JobFile.read(request)
        job = file.parse()
        return CataloguePlan(file, job) if job.catalogue else Plan(file, job)
    options = dict(request)
    if (catalogue := options.pop("catalogue", None)) is None:
        return Plan(standard_job(options))
    systems = SystemList(Path(catalogue), options.pop("cells_beside", None))
    return CataloguePlan(catalogue_job(systems, options), systems=systems)
