"""Maps of a dwarf's J- and D-factors, as FITS images that gammapy's `TemplateSpatialModel` reads.

A map is made from the factor against angle, so it is round. docs/exports.md lists the keys of its header.
"""

import json
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from scipy.interpolate import PchipInterpolator

from mpijeans.data.tables.positions import parse_centre
from mpijeans.errors import InputError
from mpijeans.results.sky_images import half_angle, header_text, sky_image

_WIDTH, _PIXEL = 4.0, 0.02  # These suit the stored angles, so such a map needs no draws.
_QUOTED_ANGLE = 0.5  # A fit's headline factors are within this many degrees.
_UNITS = {"j": "GeV2 cm-5", "d": "GeV cm-2"}
_PERCENTILE_KEYS = {"p2.5": "LOG_P025", "p16": "LOG_P160", "p50": "LOG_P500", "p84": "LOG_P840", "p97.5": "LOG_P975"}
_HIGHEST = "p97.5"
_COMMENT_WIDTH = 72
_FINEST_PIXEL, _MOST_WIDTH, _MOST_PIXELS = 1e-4, 90.0, 4001
_ROUND_NOTE = "The map is round: a flattened halo is averaged over its position angle on the sky."
_NO_CENTRE_NOTE = "The system's RA and Dec are not known, so the axes are offsets from its centre."


@dataclass(frozen=True)
class MapGrid:
    """The number of pixels along a side, the side of one in degrees, and the RA and Dec of the middle, if known."""

    count: int
    pixel: float
    centre: tuple[float, float] | None

    @property
    def radius(self) -> float:
        """The half-angle of the cone that the map holds, in degrees."""
        return float(half_angle(self.count * self.pixel / 2))

    def is_covered_by(self, angle: np.ndarray) -> bool:
        """Whether a factor at these angles reaches from within the central pixel to the rim."""
        # A circle in the image is a little smaller than its cone, by 0.005% at 2 degrees.
        return bool(angle[0] <= self.pixel / 2 and self.radius <= 1.001 * angle[-1])

    def angles(self) -> np.ndarray:
        """Angles that cover the map, and that reach the quoted one."""
        least, most = min(self.pixel / 2, _QUOTED_ANGLE), max(self.radius, _QUOTED_ANGLE)
        return np.geomspace(least, most, round(5 * np.log(most / least)) + 2)


def read_grid(width: Any = None, pixel: Any = None, centre: Any = None) -> MapGrid:
    """Check a user's arguments. The angles are in degrees unless they have a unit."""
    width = _WIDTH if width is None else _degrees(width, "width")
    pixel = _PIXEL if pixel is None else _degrees(pixel, "pixel")
    if not _FINEST_PIXEL <= pixel <= width <= _MOST_WIDTH or round(width / pixel) > _MOST_PIXELS:
        raise InputError(
            f"A map cannot be {width:g} degrees wide with pixels of {pixel:g}. It may be up to {_MOST_WIDTH:g} degrees "
            f"wide, with 1 to {_MOST_PIXELS} pixels along a side, each of at least {_FINEST_PIXEL:g} degrees."
        )
    return MapGrid(round(width / pixel), pixel, None if centre is None else read_centre(centre))


def read_centre(centre: Any) -> tuple[float, float]:
    """RA and Dec in degrees, from a SkyCoord, a pair of angles, or text as for `--centre`."""
    if isinstance(centre, SkyCoord) and centre.isscalar:
        return float(centre.icrs.ra.deg), float(centre.icrs.dec.deg)
    if isinstance(centre, tuple | list | np.ndarray):
        centre = " ".join(f"{_degrees(each, 'centre'):.10f}" for each in centre)
    ra, dec = np.degrees(parse_centre(str(centre)))
    return float(ra), float(dec)


def _degrees(angle: Any, what: str) -> float:
    try:
        return float(units.Quantity(angle, "deg").value)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number of degrees, or an angle with a unit. It is {angle!r}.") from None


class FactorMaps:
    """The maps of one factor of one fit.

    Parameters
    ----------
    kind
        "j" or "d".
    factors
        The table of `Fit.factors`, at angles that cover the `grid`.
    summary
        The percentiles and any upper limit of each quantity, as in a fit's `posterior`.
    """

    def __init__(self, kind: str, factors: Table, summary: Mapping[str, Any], grid: MapGrid) -> None:
        if kind not in _UNITS:
            raise InputError(f'A map is of "j" or of "d", and not of {kind!r}.')
        self._kind = kind
        self._factors = factors
        self._quoted = summary[f"log10_{kind}_{_QUOTED_ANGLE:g}deg"]
        self._grid = grid
        self._is_limit = "upper_limit" in self._quoted
        self._levels = [_HIGHEST] if self._is_limit else list(_PERCENTILE_KEYS)

    def at_percentile(self, percentile: float | None) -> fits.PrimaryHDU:
        """The map that has this percentile of the factor in every cone. The default is the median or the limit."""
        if percentile is None and self._is_limit:
            return self._image(self._band(_HIGHEST, self._quoted["upper_limit"]), "upper limit (95%)")
        choices = {float(level[1:]): level for level in self._levels}
        level = choices.get(50 if percentile is None else percentile)
        if level is None:
            why = "is only an upper limit, so it " if self._is_limit else ""
            raise InputError(
                f"The {self._kind.upper()}-factor of {self._factors.meta['fit']} {why}has no map at percentile "
                f"{percentile!r}. Leave that out, or give {' or '.join(f'{each:g}' for each in choices)}."
            )
        return self._image(self._band(level, self._quoted[level]), f"percentile {level[1:]}")

    def of_draw(self, draw: int, log10_factor: np.ndarray) -> fits.PrimaryHDU:
        """The map of one draw, given its factor at the grid's `angles`."""
        return self._image(PchipInterpolator(np.log(self._grid.angles()), log10_factor), f"draw {draw}")

    def _band(self, level: str, quoted: float) -> PchipInterpolator:
        """One percentile of log10 of the factor against ln(angle), moved to pass through its quoted value.

        The bands come from only some of the draws, so by chance they miss the quoted values by a few percent.
        """
        log_angle, band = np.log(self._factors["angle"].data), self._factors[f"log10_{self._kind}_{level}"].data
        miss = quoted - PchipInterpolator(log_angle, band)(np.log(_QUOTED_ANGLE))
        return PchipInterpolator(log_angle, band + miss)

    def _image(self, curve: PchipInterpolator, level: str) -> fits.PrimaryHDU:
        grid, notes, unit = self._grid, self._factors.meta, _UNITS[self._kind]

        def within(angle: np.ndarray) -> np.ndarray:
            # What lies inside the curve's first angle is all in the central pixel, or shared by the central four.
            return 10 ** curve(np.maximum(np.log(angle), curve.x[0]))

        image = sky_image(within, grid.count, grid.pixel, grid.centre)
        header, log_radius = image.header, np.log(grid.radius)
        header["BUNIT"] = f"{unit} sr-1"
        header["OBJECT"] = header_text(notes["data"])
        header["FIT"] = header_text(notes["fit"])
        header["FACTOR"] = self._kind.upper()
        header["LEVEL"] = level
        header["STATUS"] = notes["status"]
        header["IS_LIMIT"] = self._is_limit, "whether the data give only an upper limit"
        header["SHAPE"] = notes["shape"].partition(",")[0]
        header["EDGE"] = notes["halo_edge_pc"], "[pc] where the halo ends"
        header["RADIUS"] = round(grid.radius, 6), "[deg] half-angle of the cone that the map holds"
        header["TOTAL"] = float(f"{10 ** curve(log_radius):.6g}"), f"[{unit}] the factor in the whole map"
        header["LOGTOTAL"] = round(float(curve(log_radius)), 5), "log10 of TOTAL"
        for each in self._levels:
            total = float(self._band(each, self._quoted[each])(log_radius))
            header[_PERCENTILE_KEYS[each]] = round(total, 5), f"percentile {each[1:]} of LOGTOTAL"
        header["LOG_HALF"] = round(float(curve(np.log(_QUOTED_ANGLE))), 5), "log10 of the factor within 0.5 deg"
        # gammapy keeps this key alone, as the map's `meta`. It fails on text that starts with a number, as a name may.
        marks = {"status": notes["status"], "level": level, "is_limit": "yes" if self._is_limit else "no"}
        header["META"] = json.dumps(marks)
        remarks = [_ROUND_NOTE] if grid.centre else [_NO_CENTRE_NOTE, _ROUND_NOTE]
        for remark in [*remarks, *(f"Warning: {warning}" for warning in notes["warnings"])]:
            for line in textwrap.wrap(header_text(remark), _COMMENT_WIDTH):
                header.add_comment(line)
        return image
