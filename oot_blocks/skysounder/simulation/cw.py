"""A simulated recording of a tone, with its truth in the metadata."""

import math
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.recording import CollectionWriter
from skysounder.recording.room import require_room
from skysounder.simulation.rician import Link, RicianChannel

__all__ = ["link_truth", "write_recording"]

_BLOCK = 1 << 16


def link_truth(link: Link) -> dict[str, Any]:
    """What a recording's metadata says of its link: the settings, and the envelopes' true correlation."""
    return {**asdict(link), "rho": link.envelope_correlation() if link.channels > 1 else None}


def write_recording(
    directory: Path | str,
    link: Link,
    *,
    name: str = "capture",
    duration_s: float = 20.0,
    sample_rate_hz: float = 32_000.0,
    frequency_hz: float = 2.5e9,
    start_utc_ns: int | None = None,
    datatype: str = "cf32_le",
    progress: Callable[[int], object] | None = None,
) -> Path:
    """Write a SigMF collection that is marked as simulated, and return its path."""
    channel = RicianChannel(sample_rate_hz, link)
    if not 1 <= duration_s * sample_rate_hz < math.inf:
        raise InputError(f"a duration of {duration_s:g} s holds no sample or never ends; give a usable one")
    if not 0 < frequency_hz < math.inf:
        raise InputError(f"a carrier of {frequency_hz:g} Hz cannot be used; give one above 0")
    if datatype == "ci16_le" and not -70 <= link.level_dbfs <= -10:
        text = f"16-bit samples at {link.level_dbfs:g} dBFS are clipped or coarse, so estimates will be off"
        warn(Caution("quantised", text, "give a level from -70 to -10 dBFS, or cf32_le"))
    total = round(duration_s * sample_rate_hz)
    require_room(Path(directory), total, link.channels, datatype, "shorten the duration")
    with CollectionWriter(
        Path(directory),
        name,
        sample_rate_hz,
        link.channels,
        frequency_hz=frequency_hz,
        start_utc_ns=start_utc_ns,
        description="Simulated CW tone through a Rician channel",
        simulated=True,
        truth=link_truth(link),
        datatype=datatype,
    ) as writer:
        for done in range(0, total, _BLOCK):
            count = min(_BLOCK, total - done)
            writer.write(channel.tone(count))
            if progress:
                progress(count)
    return writer.path
