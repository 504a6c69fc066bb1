"""Measure a recording without GNU Radio, through the same estimator as the flowgraph.

`analyze_recording` does all that the ``analyze`` command does. `analyze` only feeds the estimator.
`measure_multipath` is the ``multipath`` command.
"""

from skysounder.analysis.multipath import Multipath, measure_multipath
from skysounder.analysis.recordings import Analysis, analyze_recording
from skysounder.analysis.reference import reference_response
from skysounder.analysis.streaming import analyze

__all__ = ["Analysis", "Multipath", "analyze", "analyze_recording", "measure_multipath", "reference_response"]
