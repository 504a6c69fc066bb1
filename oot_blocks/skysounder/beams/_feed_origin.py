"""Where a position feed counts from, if that is not the centre of the hover."""

from dataclasses import replace

import numpy as np

from skysounder.beams.selection import far_limits_m
from skysounder.beams.sweep import Sweep
from skysounder.models.hover_loss import HoverLink

_FAR_FIXES = 3  # fewer in a row are a glitch


class FeedOrigin:
    """Takes an offset such as an altitude out of the positions, by the sweep's or else by the first fix."""

    def __init__(self, sweep: Sweep, link: HoverLink) -> None:
        self._limits_m = far_limits_m(link)
        self._origin_m: np.ndarray | None = None
        self._placed, self._far_fixes = sweep.displacement_m is not None, 0
        self.sweep = sweep
        if sweep.displacement_m is not None:
            self._origin_m = self._beyond(np.nanmedian(np.atleast_2d(sweep.displacement_m), axis=0))
            self.sweep = replace(sweep, displacement_m=sweep.displacement_m - self._origin_m)

    @property
    def far(self) -> bool:
        """Whether the last few positions, as given, were too far out for a hover."""
        return self._far_fixes >= _FAR_FIXES

    def centred_m(self, fix_m: np.ndarray) -> np.ndarray:
        beyond_m = self._beyond(fix_m)
        self._far_fixes = self._far_fixes + 1 if beyond_m.any() else 0
        if self._origin_m is None:
            self._origin_m = beyond_m
        elif not self._placed:
            # A fix near zero and far from the first shows that the first was a glitch.
            self._origin_m[(beyond_m == 0) & (self._beyond(fix_m - self._origin_m) != 0)] = 0.0
        return np.asarray(fix_m - self._origin_m)

    def _beyond(self, position_m: np.ndarray) -> np.ndarray:
        return np.where(np.abs(position_m) > self._limits_m, position_m, 0.0)
