"""Measure and model drone radio links.

This module imports no block, so offline work runs without GNU Radio. Use ``import skysounder.blocks``.
"""

from skysounder import _forwards

__version__ = "1.0.0"

_forwards.install()
