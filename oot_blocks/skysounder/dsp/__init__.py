"""Estimators: arrays in, numbers out. NumPy alone is needed; numba is used when present.

``Sounder`` is the streaming estimator of a tone, behind the blocks, ``analyze`` and ``campaign``. The
``window_*`` functions give one quantity each for an array of shape (windows, samples). ``SequenceSounder`` is
the estimator of a wideband sequence.
"""

from skysounder.dsp.flags import FLAG_MEANINGS, Flag, flag_names
from skysounder.dsp.kernels import kernel_name
from skysounder.dsp.settings import K_METHODS, Settings
from skysounder.dsp.sounder import Sounder, warm_up
from skysounder.dsp.summary import ChannelSummary, Summary
from skysounder.dsp.wideband.estimator import SequenceSettings
from skysounder.dsp.wideband.snapshots import Snapshots
from skysounder.dsp.wideband.sounder import SequenceSounder
from skysounder.dsp.wideband.summary import ChannelEchoes, SequenceSummary
from skysounder.dsp.wideband.tapped_line import Tap
from skysounder.dsp.wideband.waveform import Waveform
from skysounder.dsp.windows import Windows, window_k_db, window_rho, window_rss_dbfs, window_xpd_db

__all__ = [
    "FLAG_MEANINGS",
    "K_METHODS",
    "ChannelEchoes",
    "ChannelSummary",
    "Flag",
    "SequenceSettings",
    "SequenceSounder",
    "SequenceSummary",
    "Settings",
    "Snapshots",
    "Sounder",
    "Summary",
    "Tap",
    "Waveform",
    "Windows",
    "flag_names",
    "kernel_name",
    "warm_up",
    "window_k_db",
    "window_rho",
    "window_rss_dbfs",
    "window_xpd_db",
]
