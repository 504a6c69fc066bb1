"""Whether the assumed beam is as wide as the one that a sweep shows."""

import math
from dataclasses import replace
from functools import cache

from skysounder.beams import Selection, Sweep, select
from skysounder.beams._pattern_table import table_of
from skysounder.cautions import Caution
from skysounder.models.patterns import Pattern, synthesised_pattern

WIDTHS_DEG = (1.4, 2.0, 2.8, 4.0, 5.6, 8.0, 11.0, 16.0, 22.0, 32.0, 45.0)
WIDTH_RATIO = 1.6
RESIDUAL_RATIO = 2.0
"""Another width must be that far off, and leave this many times less of the sweep unexplained."""
GOOD_FIT = 0.85
LEAST_READINGS = 30
"""With fewer, or with no good fit at any width, the sweep may simply have missed the beam."""


@cache
def _pattern(width_deg: float) -> Pattern:
    return synthesised_pattern(width_deg)


def misfit(sweep: Sweep, choice: Selection) -> list[Caution]:
    """A caution if a beam of quite another width explains the sweep much better."""
    fit, link = choice.fit, choice.link
    if fit.explained >= GOOD_FIT or len(sweep.decoded()) < LEAST_READINGS or math.isnan(fit.explained):
        return []

    def explained(width_deg: float) -> float:
        tx, rx = (replace(end, pattern=_pattern(width_deg)) for end in (link.tx, link.rx))
        other = select(sweep, replace(link, tx=tx, rx=rx), method="argmax", angle_sign=fit.angle_sign)
        return other.fit.explained

    best, width_deg = max((explained(width_deg), width_deg) for width_deg in WIDTHS_DEG)
    own_deg = table_of(link.tx.pattern).beamwidth_deg
    alike = 1 / WIDTH_RATIO < width_deg / own_deg < WIDTH_RATIO
    if alike or best < GOOD_FIT or RESIDUAL_RATIO * (1 - best) > 1 - fit.explained:
        return []
    text = (
        f"the sweep shows a beam about {width_deg:g} degrees wide, and not {own_deg:.1f}, so the predicted "
        f"losses are too {'high' if width_deg > own_deg else 'low'}"
    )
    return [
        Caution("pattern_misfit", text, "give that as --beamwidth-deg, or this run's sweeps.csv as --pattern")
    ]
