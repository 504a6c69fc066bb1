"""The beam controller: it follows the flowgraph and a position feed, sweeps, selects and fixes a pair.

To drive other radios, subclass `skysounder.control.backends.Backend` and give one to `ControllerSettings`.
"""

from skysounder.control.session import run_controller
from skysounder.control.settings import ControllerSettings

__all__ = ["ControllerSettings", "run_controller"]
