"""Makes UHD and SoapySDR refuse to open or look for a device, since discovery broadcasts on the network.

Python loads this file at start-up in every process that a test starts. It patches the drivers' modules as
they are imported, because importing UHD's two here would fail on Debian. It stands aside only for a virtual
radio, in a namespace that has nothing but loopback.
"""

import importlib.abc
import importlib.machinery
import os
import socket
import sys

# Extension modules, and the names in them that reach a device.
DOORS = {
    "gnuradio.uhd.uhd_python": ("usrp_source", "usrp_sink", "amsg_source", "rfnoc_graph", "find"),
    "gnuradio.soapy.soapy_python": ("source", "sink"),
    "uhd.libpyuhd": (
        "find",
        "usrp.multi_usrp",
        "rfnoc.rfnoc_graph",
        "usrp_clock.multi_usrp_clock",
    ),
}


class RealRadioError(BaseException):
    """Not an Exception, so that no handler in the product can hide it."""


def refusal(name, real):
    def refuse(*_args, **_kwargs):
        raise RealRadioError(f"a test reached the real {name}; install tests.radio.standin first")

    refuse.__doc__ = real.__doc__
    refuse.is_guard = True
    return refuse


def shut(module):
    for door in DOORS[module.__name__]:
        *path, name = door.split(".")
        owner = module
        for step in path:
            owner = getattr(owner, step, None)
        real = getattr(owner, name, None)
        if isinstance(real, type):
            real.__init__ = refusal(door, real.__init__)
        elif real is not None:
            setattr(owner, name, refusal(door, real))


class ShuttingLoader(importlib.machinery.ExtensionFileLoader):
    def exec_module(self, module):
        super().exec_module(module)
        shut(module)


class Finder(importlib.abc.MetaPathFinder):
    is_guard = True

    def find_spec(self, name, path=None, target=None):
        spec = importlib.machinery.PathFinder.find_spec(name, path) if name in DOORS else None
        if spec is not None:
            spec.loader = ShuttingLoader(name, spec.origin)
        return spec


def is_isolated():
    return "VIRTUAL_RADIO" in os.environ and [name for _, name in socket.if_nameindex()] == ["lo"]


if not is_isolated() and not any(getattr(finder, "is_guard", False) for finder in sys.meta_path):
    sys.meta_path.insert(0, Finder())
    for loaded in DOORS.keys() & sys.modules.keys():
        shut(sys.modules[loaded])
