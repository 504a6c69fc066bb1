"""What the compiled kernels share: how they are compiled, and a SIMD vector of eight complex numbers.

numba has no vector type, and LLVM does not vectorise an FFT's butterflies by itself. It does lower explicit
vectors to whatever the processor offers.
"""

import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from skysounder.dsp.numba_cache import guarded

LANES = 8
_FLOATS = 2 * LANES
_VECTOR = ir.VectorType(ir.FloatType(), _FLOATS)
_INT32 = ir.IntType(32)


def given(dtype: Any, dimensions: int) -> Any:
    """The type of an input array. Read-only accepts writable ones too, so nothing compiles in mid-stream."""
    return types.Array(dtype, dimensions, "C", readonly=True)


def compiled(*arguments: Any) -> Callable[[Any], Any]:
    """Compile a function for these argument types now, or load it from the cache."""
    if numba.config.DISABLE_JIT:
        raise RuntimeError("NUMBA_DISABLE_JIT is set")
    # Not full fastmath: NaN and infinity must survive, to be flagged.
    flags = {"reassoc", "contract", "nsz", "arcp"}

    def build(function: Any) -> Any:
        kernel = numba.njit(cache=True, nogil=True, fastmath=flags, error_model="numpy")(function)
        with guarded(Path(kernel.stats.cache_path), function):
            kernel.compile(arguments)
        kernel.disable_compile()
        return kernel

    return build


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="skysounder_lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _address(context: Any, builder: Any, kind: Any, array: Any, pointee: Any) -> Any:
    return builder.bitcast(context.make_array(kind)(context, builder, array).data, pointee.as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT32, _FLOATS), order))


def _swapped(builder: Any, vector: Any) -> Any:
    return _shuffle(builder, vector, [index ^ 1 for index in range(_FLOATS)])


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The ``index``-th vector of a contiguous array. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = _address(context, builder, signature.args[0], values[0], _VECTOR)
        return builder.load(builder.gep(start, [values[1]]), align=4)

    return _LANES(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write the ``index``-th vector of a contiguous array. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start = _address(context, builder, signature.args[0], values[0], _VECTOR)
        builder.store(values[2], builder.gep(start, [values[1]]), align=4)

    return types.void(array, types.intp, _LANES), generate


@intrinsic
def gather(_: Any, array: Any, starts: Any, offset: Any) -> Any:
    """The complex64 items at ``starts[lane] + offset`` of a contiguous array, for a tuple of ``starts``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        item = ir.DoubleType()  # as wide as a complex64, and only moved
        first = builder.gep(_address(context, builder, signature.args[0], values[0], item), [values[2]])
        items = ir.Constant(ir.VectorType(item, LANES), ir.Undefined)
        for lane in range(LANES):
            value = builder.load(builder.gep(first, [builder.extract_value(values[1], lane)]), align=4)
            items = builder.insert_element(items, value, _INT32(lane))
        return builder.bitcast(items, _VECTOR)

    return _LANES(array, types.UniTuple(types.intp, LANES), types.intp), generate


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """A real number in every real and imaginary part."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), values[0], _INT32(0))
        return _shuffle(builder, first, [0] * _FLOATS)

    return _LANES(types.float32), generate


@intrinsic
def swap(_: Any, vector: Any) -> Any:
    """Real and imaginary parts exchanged."""
    return _LANES(_LANES), lambda context, builder, signature, values: _swapped(builder, values[0])


@intrinsic
def times_j(_: Any, vector: Any) -> Any:
    """Each number times the imaginary unit."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fmul(_swapped(builder, values[0]), ir.Constant(_VECTOR, [-1.0, 1.0] * LANES))

    return _LANES(_LANES), generate


@intrinsic
def larger(_: Any, first: Any, second: Any) -> Any:
    """The larger of each pair of parts."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return _LANES(_LANES, _LANES), generate


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=["contract"])

        return _LANES(_LANES, _LANES), generate

    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _LANES else None)


# Part by part: `*` is not the complex product.
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
