"""The radios that the controller drives, behind one small interface. Subclass `Backend` to add another."""

from skysounder.control.backends.base import Backend, NoLinkError, Reading
from skysounder.control.backends.mesh import MeshBackend, Node
from skysounder.control.backends.replay import ReplayBackend
from skysounder.control.backends.rest import RestClient
from skysounder.control.backends.simulator import SimulatorBackend
from skysounder.control.backends.sounder import SounderBackend

__all__ = [
    "Backend",
    "MeshBackend",
    "NoLinkError",
    "Node",
    "Reading",
    "ReplayBackend",
    "RestClient",
    "SimulatorBackend",
    "SounderBackend",
]
