"""Which implementation does the per-sample work: numba where it works, and NumPy otherwise."""

import functools
import os
import sys
from types import ModuleType

from skysounder.cautions import Caution, warn
from skysounder.dsp import numpy_kernels
from skysounder.errors import InputError, MissingDependencyError


@functools.cache
def _load(choice: str) -> tuple[ModuleType, tuple[Caution, ...]]:
    if choice == "numpy":
        return numpy_kernels, ()
    if choice not in ("", "numba"):
        raise InputError(f"SKYSOUNDER_KERNEL is {choice!r}; set it to numpy or numba, or unset it")
    try:
        from skysounder.dsp import numba_kernels, numba_rice  # noqa: F401 (compiled now, not in mid-stream)
    except Exception as error:  # noqa: BLE001 (numba, LLVM and pickle each have errors of their own)
        cause = f"{type(error).__name__}: {' '.join(str(error).split()):.200}"
        if choice:
            raise MissingDependencyError(
                f"SKYSOUNDER_KERNEL asks for numba, which failed to load ({cause}); "
                "unset it, or install the extra 'fast'"
            ) from None
        if isinstance(error, ModuleNotFoundError) and error.name == "numba":
            return numpy_kernels, ()
        text = f"numba failed to load ({cause}), so NumPy is used, which gives the same results more slowly"
        caution = Caution(
            "numba_failed", text, "if it happens again, reinstall numba or set SKYSOUNDER_KERNEL=numpy"
        )
        warn(caution)
        return numpy_kernels, (caution,)
    return numba_kernels, ()


def _loaded() -> tuple[ModuleType, tuple[Caution, ...]]:
    return _load(os.environ.get("SKYSOUNDER_KERNEL", "").strip().lower())


def kernels() -> ModuleType:
    """The module of kernels in use. ``numpy_kernels`` documents what both offer."""
    return _loaded()[0]


def kernel_cautions() -> tuple[Caution, ...]:
    """Why NumPy does the work although numba is installed. Every result of this process carries it."""
    return _loaded()[1]


def compiled_solver() -> ModuleType | None:
    """``numba_rice`` if numba is in use. Otherwise ``rice`` does the same work."""
    return None if kernels() is numpy_kernels else sys.modules["skysounder.dsp.numba_rice"]


def kernel_name() -> str:
    """``"numba"`` or ``"numpy"``. ``SKYSOUNDER_KERNEL`` forces one."""
    return "numpy" if kernels() is numpy_kernels else "numba"
