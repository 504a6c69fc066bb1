"""Beam sweeps: their files and codebooks, and the choice of a pair. It needs NumPy and PyYAML alone."""

from skysounder.beams.codebooks import CODEBOOKS, SOUNDER_CODEBOOK, Codebook, load_codebook
from skysounder.beams.fit import BeamFit
from skysounder.beams.ranking import best_sweeps
from skysounder.beams.selection import METHODS, Selection, compare, select
from skysounder.beams.sweep import Sweep, pooled
from skysounder.beams.sweep_file import read_sweeps
from skysounder.beams.sweep_writer import append_sweep
from skysounder.beams.tracker import BeamTracker

__all__ = [
    "CODEBOOKS",
    "METHODS",
    "SOUNDER_CODEBOOK",
    "BeamFit",
    "BeamTracker",
    "Codebook",
    "Selection",
    "Sweep",
    "append_sweep",
    "best_sweeps",
    "compare",
    "load_codebook",
    "pooled",
    "read_sweeps",
    "select",
]
