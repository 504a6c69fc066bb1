"""The frequency edges of our annotations, without which viewers cannot draw them on a spectrogram."""

from bisect import bisect_left, bisect_right

EDGE_KEYS = ("core:freq_lower_edge", "core:freq_upper_edge")
EDGE_BYTES = 100
_MAX_HZ = 1e12  # SigMF's


class BandEdges:
    """The recorded band at each sample. ``tunings`` gives each centre frequency and its first sample."""

    def __init__(self, tunings: list[tuple[int, float | None]], sample_rate_hz: float) -> None:
        centres_hz = dict(tunings) or {0: None}
        self._starts, self._half_hz = list(centres_hz), sample_rate_hz / 2
        # Without a frequency, SigMF counts from the centre of the band.
        self._centres_hz = [centre_hz or 0.0 for centre_hz in centres_hz.values()]
        self._texts: dict[tuple[int, int], str] = {}

    def added_to(self, entry_json: str, start: int, end: int) -> str:
        """An annotation's JSON, with edges that take in every band from sample ``start`` to ``end``."""
        first = max(0, bisect_right(self._starts, start) - 1)
        runs = first, max(first + 1, bisect_left(self._starts, end))
        if runs not in self._texts:
            centres_hz = self._centres_hz[slice(*runs)]
            edges = (
                max(min(centres_hz) - self._half_hz, -_MAX_HZ),
                min(max(centres_hz) + self._half_hz, _MAX_HZ),
            )
            self._texts[runs] = "".join(
                f', "{k}": {float(hz)}' for k, hz in zip(EDGE_KEYS, edges, strict=True)
            )
        return f"{entry_json[:-1]}{self._texts[runs]}}}"
