"""SigMF's complex sample formats, all read at one level: full scale is 1."""

import re
from dataclasses import dataclass

import numpy as np

from skysounder.errors import InputError

_NAME = re.compile(r"([cr])(f32|f64|i32|i16|u32|u16|i8|u8)(?:_(le|be))?")

# What GNU Radio, UHD, rtl_sdr and others call their raw files.
WRITTEN_SAMPLE_BYTES = {"cf32_le": 8, "ci16_le": 4}


@dataclass(frozen=True)
class Datatype:
    """One format. ``bits`` of each integer ``component`` are in use."""

    name: str
    component: np.dtype
    bits: int

    @property
    def sample_bytes(self) -> int:
        return 2 * self.component.itemsize

    @property
    def is_integer(self) -> bool:
        return not self.name.startswith("cf")

    def decode(self, raw: np.ndarray, out: np.ndarray) -> None:
        """Fill the float32 array ``out`` from components: centred if unsigned, then over 2^(bits-1)."""
        if not self.is_integer:
            with np.errstate(over="ignore", invalid="ignore"):
                out[...] = raw
            return
        half = 2.0 ** (self.bits - 1)
        if self.component.kind == "V":
            wide = np.zeros((len(raw), 4), np.uint8)
            wide[:, 1:] = raw.view(np.uint8).reshape(-1, 3)
            raw = wide.view("<i4")[:, 0] >> 8
        if self.name.startswith("cu") and self.bits <= 16:
            out[...] = raw
            raw = np.subtract(out, np.float32(half), out=out)
        elif self.name.startswith("cu"):
            # Centred in float64, or a weak 32-bit signal would drown in rounding.
            raw = np.subtract(raw, half, dtype=np.float64)
        out[...] = raw
        out *= np.float32(1 / half)


# WAV's three bytes a value, for which SigMF has no name.
PACKED_24 = Datatype("ci24_le", np.dtype("V3"), 24)


def parse_datatype(name: object, source: object) -> Datatype:
    """The format called ``name``. A missing byte order means little-endian."""
    match = _NAME.fullmatch(name.strip().lower()) if isinstance(name, str) else None
    if match is None:
        raise InputError(f"{source}: {name!r:.40} is no SigMF datatype; use one such as cf32_le or ci16_le")
    if match[1] == "r":
        raise InputError(
            f"{source}: its samples are real-valued ({match[0]}), not I/Q; give a complex recording"
        )
    bits = int(match[2][1:])
    order = match[3] or "le"
    component = np.dtype(f"{'<' if order == 'le' else '>'}{match[2][0]}{bits // 8}")
    return Datatype(f"c{match[2]}" + (f"_{order}" if bits > 8 else ""), component, bits)


def encode(samples: np.ndarray, datatype: str) -> memoryview:
    """The bytes of one channel in one of ``WRITTEN_SAMPLE_BYTES``. Integers saturate."""
    values = np.ascontiguousarray(samples, "<c8")
    if datatype == "ci16_le":
        scaled = np.rint(np.clip(np.nan_to_num(values.view("<f4")), -1.0, 32767 / 32768) * 32768)
        values = scaled.astype("<i2")
    return values.view(np.uint8).data
