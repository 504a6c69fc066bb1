"""Measure a recording without GNU Radio, through the same estimator as the flowgraph.

`analyze_recording` does all that the ``analyze`` command does. `analyze` only feeds the estimator.
"""

from skysounder.analysis.recordings import Analysis, analyze_recording
from skysounder.analysis.streaming import analyze

__all__ = ["Analysis", "analyze", "analyze_recording"]
