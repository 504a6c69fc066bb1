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
    """What a recording's metadata says of its link.

    Parameters
    ----------
    link : Link
        The simulated channel.

    Returns
    -------
    dict
        Its fields, and ``rho``: the noise-free envelopes' true correlation. That is ``None`` for one channel,
        and NaN without fading.
    """
    return {**asdict(link), "rho": link.envelope_correlation() if link.channels > 1 else None}


def checked_samples(
    link: Link, duration_s: float, sample_rate_hz: float, frequency_hz: float, datatype: str
) -> int:
    """The samples in a simulated recording's duration, once its arguments have passed."""
    if not 1 <= duration_s * sample_rate_hz < math.inf:
        raise InputError(f"a duration of {duration_s:g} s holds no sample or never ends; give a usable one")
    if not 0 < frequency_hz < math.inf:
        raise InputError(f"a carrier of {frequency_hz:g} Hz cannot be used; give one above 0")
    if datatype == "ci16_le" and not -70 <= link.level_dbfs <= -10:
        text = f"16-bit samples at {link.level_dbfs:g} dBFS are clipped or coarse, so estimates will be off"
        warn(Caution("quantised", text, "give a level from -70 to -10 dBFS, or cf32_le"))
    return round(duration_s * sample_rate_hz)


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
    """Write a tone through a Rician channel as a SigMF collection that is marked as simulated.

    Parameters
    ----------
    directory : path
        It is made if need be.
    link : Link
        The channel. Its `link_truth` goes into the metadata.
    name : str
        The collection's file name, without its suffix.
    duration_s, sample_rate_hz : float
        Their product, rounded, is the number of samples on each channel.
    frequency_hz : float
        The carrier. It goes into the metadata, and does not change the samples.
    start_utc_ns : int, optional
        The date of the first sample, in nanoseconds since 1970. By default it has none.
    datatype : {"cf32_le", "ci16_le"}
        32-bit floats, or 16-bit integers. The second warns of a level outside -70 to -10 dBFS.
    progress : callable, optional
        It is told the number of samples per channel of each block that is written.

    Returns
    -------
    Path
        The ``.sigmf-collection`` file.

    Raises
    ------
    InputError
        If an argument cannot be used, the tone lies outside the band, a recording of this name exists, or
        the disk has no room.
    """
    channel = RicianChannel(sample_rate_hz, link)
    total = checked_samples(link, duration_s, sample_rate_hz, frequency_hz, datatype)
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
