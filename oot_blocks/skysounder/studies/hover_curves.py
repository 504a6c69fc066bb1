"""The links of `hover-loss --sweep`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from skysounder.checks import within
from skysounder.models.hover import HoverStatistics
from skysounder.models.hover_loss import HoverLink
from skysounder.models.patterns import Pattern

SWEPT_COLUMNS = {
    "distance": "distance_m",
    "jitter": "sigma_deg",
    "displacement": "max_displacement_m",
    "offset": "offset_deg",
    "beamwidth": "beamwidth_deg",
    "snr": "snr_db",
}


def link_at(
    link: HoverLink, point: Mapping[str, float], pattern_of: Callable[[float, int], Pattern]
) -> HoverLink:
    """``link`` with a point's quantities. ``pattern_of`` gives an end's pattern of some width."""
    distance_m, ends = point.get("distance_m", link.distance_m), [link.tx, link.rx]
    reach_m = point.get("max_displacement_m")
    if "sigma_deg" in point:
        reach_m = (
            3 * distance_m * math.tan(math.radians(within("the jitter", point["sigma_deg"], 0, 45, "deg")))
        )
    if reach_m is not None:
        ends[0] = replace(ends[0], hover=HoverStatistics.from_max_displacement(reach_m))
    for index, end in enumerate(ends):
        pattern = pattern_of(point["beamwidth_deg"], index) if "beamwidth_deg" in point else end.pattern
        ends[index] = replace(
            end, pattern=pattern, mounting_deg=end.mounting_deg + point.get("offset_deg", 0.0)
        )
    return replace(link, distance_m=distance_m, tx=ends[0], rx=ends[1])
