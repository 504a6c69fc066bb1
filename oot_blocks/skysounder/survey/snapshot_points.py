"""A recording's snapshots, as `multipath` measures them, and the points that they make."""

from dataclasses import dataclass

import numpy as np

from skysounder.analysis.sequence_judging import judge_sequence
from skysounder.campaign.soundings import Sounding
from skysounder.campaign.spreads import ECHO_COLUMNS
from skysounder.cautions import warn
from skysounder.dsp import Flag
from skysounder.dsp.wideband.paths import FALSE_SIGNAL, threshold
from skysounder.dsp.wideband.summary import SPOILT, Tally
from skysounder.survey.records import Bins, Columns
from skysounder.units import from_db, to_db

_KEPT = ("time_s", "signal_dbfs", "noise_dbfs", "flags", *ECHO_COLUMNS.values())
# A survey says in its own words what these do to its points.
_OF_POINTS = ("no_tone", "clipped", "range_limited")


@dataclass(frozen=True)
class SnapshotValues:
    """``values`` are (channels, snapshots), but for ``time_s``. At ``least_snr`` a lone path is lost."""

    values: Columns
    least_snr: float

    @classmethod
    def of(cls, sounding: Sounding) -> "SnapshotValues":
        recording, estimator = sounding.recording, sounding.estimator
        tally, parts = Tally(estimator), []
        for snapshots in sounding.snapshots(range(recording.samples)):
            tally.add(snapshots)
            parts.append([getattr(snapshots, name) for name in _KEPT])
        judged = judge_sequence(tally.summary(), estimator.settings, [recording.frequency_hz or 0])
        warn(*(caution for caution in judged if caution.code not in _OF_POINTS))
        band = estimator.bands[0]
        return cls(
            {
                name: np.concatenate(each, axis=-1)
                for name, each in zip(_KEPT, zip(*parts, strict=True), strict=True)
            },
            threshold(band, FALSE_SIGNAL) / (estimator.settings.samples * band.share),
        )

    def averaged(self, rows: np.ndarray, bins: Bins) -> list[Columns]:
        """Each channel's columns, as of a tone's windows, with the medians of the echoes in place of K."""
        values = {name: column[..., rows] for name, column in self.values.items()}

        def has(flag: Flag) -> np.ndarray:
            return np.asarray(values["flags"] & flag.value > 0)

        noise, known = from_db(values["noise_dbfs"]), ~has(Flag.NON_FINITE)
        bursty = bins.mean(has(Flag.BURSTY), known) > 0.5
        used = known & (~has(Flag.BURSTY) | bins.each(bursty))
        signal = bins.mean(
            np.where(has(Flag.NO_TONE), noise * self.least_snr, from_db(values["signal_dbfs"])), used
        )
        no_tone = bins.mean(has(Flag.NO_TONE), used) > 0.5
        columns = {
            "level_db": to_db(signal),
            "no_tone": no_tone,
            "clipped": bins.sum(has(Flag.CLIPPED)) > 0,
            "bursty": bursty & ~no_tone,
            "snr_db": to_db(np.where(no_tone, np.nan, signal) / bins.mean(noise, used)),
            "noise_limited": ~no_tone & (bins.mean(has(Flag.NOISE_LIMITED | Flag.NO_TONE), used) >= 0.5),
            "moving": ~no_tone & (bins.mean(has(Flag.MOVING), used) > 0.5),
            "diffuse": ~no_tone & (bins.mean(has(Flag.DIFFUSE), used) > 0.5),
        }
        for name, key in ECHO_COLUMNS.items():
            sound = np.where(values["flags"] & SPOILT, np.nan, values[key])
            columns[name] = np.where(no_tone, np.nan, [bins.median(row) for row in sound])
        return [{name: column[index] for name, column in columns.items()} for index in range(len(noise))]
