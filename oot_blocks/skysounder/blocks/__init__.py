"""GNU Radio blocks, thin over the rest of the library. Importing this package needs GNU Radio."""

from skysounder.blocks._runtime.messages import from_message, to_message
from skysounder.blocks.beam_selector import beam_selector
from skysounder.blocks.beam_tracker import beam_tracker
from skysounder.blocks.bridge_sink import bridge_sink
from skysounder.blocks.bridge_source import bridge_source
from skysounder.blocks.bridge_tagger import bridge_tagger
from skysounder.blocks.csv_sink import csv_sink
from skysounder.blocks.e312_source import e312_source
from skysounder.blocks.envelope_correlation import envelope_correlation
from skysounder.blocks.hover_loss_model import hover_loss_model
from skysounder.blocks.k_factor import k_factor
from skysounder.blocks.measured_channel import measured_channel
from skysounder.blocks.metrics import metrics
from skysounder.blocks.multipath_channel import multipath_channel
from skysounder.blocks.multipath_metrics import multipath_metrics
from skysounder.blocks.radio_source import radio_source
from skysounder.blocks.recent_values import recent_values
from skysounder.blocks.rician_channel import rician_channel
from skysounder.blocks.rss import rss
from skysounder.blocks.sequence_source import sequence_source
from skysounder.blocks.sigmf_sink import sigmf_sink
from skysounder.blocks.sigmf_source import sigmf_source
from skysounder.blocks.tone_transmitter import tone_transmitter
from skysounder.blocks.xpd import xpd

__all__ = [
    "beam_selector",
    "beam_tracker",
    "bridge_sink",
    "bridge_source",
    "bridge_tagger",
    "csv_sink",
    "e312_source",
    "envelope_correlation",
    "from_message",
    "hover_loss_model",
    "k_factor",
    "measured_channel",
    "metrics",
    "multipath_channel",
    "multipath_metrics",
    "radio_source",
    "recent_values",
    "rician_channel",
    "rss",
    "sequence_source",
    "sigmf_sink",
    "sigmf_source",
    "to_message",
    "tone_transmitter",
    "xpd",
]
