"""A catalogue of velocities to binned kinematics."""

import numpy as np

from mpijeans.data.binning import Sample, assign_bins, bin_variances
from mpijeans.data.catalogue import MIN_STARS, Catalogue
from mpijeans.data.motions import Motion, remove_systemic
from mpijeans.data.outliers import OUTLIER_SIGMAS, find_outliers
from mpijeans.data.profiles import Kinematics
from mpijeans.data.table import Table
from mpijeans.data.velocities import read_motions

_LABELS = ("line-of-sight", "radial sky-plane", "tangential sky-plane")
_MIN_STARS_PER_CHOSEN_BIN = 5


def _keep_usable(catalogue: Catalogue, motions: list[Motion]) -> None:
    """Blank out the components that too few stars have, and drop the stars left with none."""
    table = catalogue.table
    table.drop(np.all([np.isnan(motion.velocity) for motion in motions], axis=0), "blank velocity or error")
    for label, motion in zip(_LABELS, motions, strict=True):
        members = catalogue.weight[table.kept & ~np.isnan(motion.velocity)].sum()
        if 0 < members < MIN_STARS:
            table.warn(f"only {members:.3g} members have a {label} velocity, so that component is not used.")
            motion.velocity[:] = np.nan
    table.drop(np.all([np.isnan(motion.velocity) for motion in motions], axis=0), "component with too few stars")
    if not table.kept.any():
        table.fail(f"too few stars have velocities{table.describe_losses()}. At least {MIN_STARS} are needed.")


def _sorted_rows(catalogue: Catalogue, motions: list[Motion]) -> np.ndarray:
    table, places = catalogue.table, catalogue.places
    keys = [places.radius, catalogue.weight, *(one for m in motions for one in (m.velocity, m.noise))]
    keys += [] if places.azimuth is None else [places.azimuth]
    rows = table.order(*keys)
    repeated = np.zeros(len(table.kept), dtype=bool)
    repeated[rows[1:]] = np.all([np.diff(np.nan_to_num(key[rows])) == 0 for key in keys], axis=0)
    table.warn_of_rows(repeated, None, "the row repeats another, and both count as stars")
    return rows


def _bin_component(table: Table, rows: np.ndarray, sample: Sample, component: int, bins: int | None) -> Kinematics:
    label, members = _LABELS[component], sample.weight.sum()
    if np.ptp(sample.velocity) < 1e-9 or not sample.radius.any():
        table.fail(f"the stars with {label} velocities all have one velocity or radius. Check the columns.")
    if bins and members < bins * _MIN_STARS_PER_CHOSEN_BIN:
        most = int(members / _MIN_STARS_PER_CHOSEN_BIN)
        table.fail(f"{members:.0f} members with {label} velocities cannot fill {bins} bins. Ask for {most} at most.")
    member_of = assign_bins(sample, bins)
    if len(outliers := find_outliers(sample, member_of)):
        table.warn(
            f"the worst of {len(outliers)} {label} velocities over {OUTLIER_SIGMAS} standard deviations "
            "from the rest. Such outliers are kept, and raise the dispersion and the mass. If they are not "
            "members, remove them or give membership probabilities.",
            row=int(rows[outliers[0]]),
        )
    radius, variance, error = bin_variances(sample, member_of)
    if np.sum(variance / error**2) < 2 * np.sqrt(np.sum(error**-2.0)):
        table.warn(f"the {label} dispersion is not resolved: it is within two standard errors of zero.")
    return Kinematics(radius, variance, error, np.full(len(radius), component))


def read_stars(catalogue: Catalogue, distance: float | None, bins: int | None) -> list[Kinematics]:
    """One set of points for each component in the catalogue."""
    motions = read_motions(catalogue, distance)
    _keep_usable(catalogue, motions)
    rows, places = _sorted_rows(catalogue, motions), catalogue.places
    radius, weight = places.radius[rows], catalogue.weight[rows]
    azimuth, separation = (np.zeros(len(rows)) if a is None else a[rows] for a in (places.azimuth, places.separation))
    motions = [Motion(motion.velocity[rows], motion.noise[rows]) for motion in motions]
    parts = []
    for component, motion in enumerate(remove_systemic(motions, weight, azimuth, separation)):
        known = ~np.isnan(motion.velocity)
        if known.any():
            sample = Sample(radius[known], motion.velocity[known], motion.noise[known], weight[known])
            parts.append(_bin_component(catalogue.table, rows[known], sample, component, bins))
    return parts
