"""A wide recording as a narrow one about its tone. The samples are worked out as they are read."""

from bisect import bisect_right
from dataclasses import replace
from typing import Literal

import numpy as np

from skysounder.cautions import Caution, collecting, warn
from skysounder.checks import finite_number
from skysounder.dsp.narrowing import NARROW_RATE_HZ, PASS_EDGE, SPAN, Narrower, clipped_ranges
from skysounder.dsp.settings import MIN_WINDOW
from skysounder.dsp.wide_spectrum import AT_DC_HZ, RESOLUTION_HZ, SEARCH_HZ, SPREAD_SHARE, Line, WideSpectrum
from skysounder.errors import InputError
from skysounder.recording.datatypes import Datatype
from skysounder.recording.limits import MAX_NARROWED_RATE_HZ
from skysounder.recording.metadata import Document
from skysounder.recording.model import NAMESPACE, Annotation, Narrowing, Segment
from skysounder.recording.opened import Recording, carriers_hz, spread_pieces
from skysounder.sample_time import time_after
from skysounder.spelling import option
from skysounder.units import to_db

ToneChoice = float | Literal["auto"]

# Inputs that stay in the cache, within bounds on the outputs: each step reads the filter's length again.
_STEP_INPUTS, _STEP_OUTPUTS = 2**17, (256, 2048)
_SEARCHED_SAMPLES, _SEARCHED_PIECES = 2**22, (8, 64)
_LISTED_LINES = 3


def _outputs(segment: Segment, decimation: int) -> int:
    """Those for which the whole filter lies inside the segment, so that none holds a transient."""
    return max(0, segment.samples // decimation - SPAN + 1)


class _NarrowedSamples:
    """Every channel of ``wide``, narrowed. ``kept`` are its segments that are longer than the filter."""

    cut_short = False

    def __init__(self, wide: Recording, datatype: Datatype, narrower: Narrower) -> None:
        self._wide, self._narrower = wide, narrower
        self.datatype, self.channels = datatype, wide.channels
        self.kept = [segment for segment in wide.segments if _outputs(segment, narrower.decimation)]
        self.starts = np.cumsum([0, *(_outputs(s, narrower.decimation) for s in self.kept)]).tolist()
        self.samples = self.starts[-1]

    def index_of(self, wide_index: int, lead: int) -> int:
        """The output whose filter begins ``lead`` outputs before an input, or the nearest that there is."""
        run = max(0, bisect_right(self.kept, wide_index, key=lambda segment: segment.sample_start) - 1)
        into = (wide_index - self.kept[run].sample_start) // self._narrower.decimation - lead
        return min(self.starts[run] + max(into, 0), self.starts[run + 1])

    def read_into(self, start: int, out: np.ndarray, clipped: list[Annotation] | None = None) -> None:
        """With ``clipped``, also add a label to it for the outputs that clipped inputs reach."""
        narrower, done, total = self._narrower, 0, out.shape[1]
        step = min(total, int(np.clip(_STEP_INPUTS // narrower.decimation, *_STEP_OUTPUTS)))
        buffer = np.empty((self.channels, narrower.inputs_for(step)), np.complex64)
        while done < total:
            first = start + done
            run = bisect_right(self.starts, first) - 1
            count = min(step, total - done, self.starts[run + 1] - first)
            position = self.kept[run].sample_start + (first - self.starts[run]) * narrower.decimation
            wide = self._wide.read(position, narrower.inputs_for(count), buffer)
            narrower.apply(wide, position, out[:, done : done + count])
            if clipped is not None:
                clipped += self._clipped(wide, first, count)
            done += count

    def _clipped(self, wide: np.ndarray, first: int, count: int) -> list[Annotation]:
        decimation, found = self._narrower.decimation, []
        for channel, row in enumerate(wide):
            for start, stop in clipped_ranges(row):
                low, high = max(0, start // decimation - SPAN + 1), min(count, (stop - 1) // decimation + 1)
                found.append(Annotation(first + low, high - low, "clipped", channel=channel))
        return found


def read_marked(
    recording: Recording, start: int, count: int, out: np.ndarray
) -> tuple[np.ndarray, list[Annotation]]:
    """`Recording.read` into a buffer that fits, and any clipping that narrowing has hidden there."""
    source, clipped = recording._datasets[0], list[Annotation]()
    if not isinstance(source, _NarrowedSamples):
        return recording.read(start, count, out), clipped
    samples = out[:, : max(0, min(count, recording.samples - start))]
    source.read_into(start, samples, clipped)
    return samples, clipped


def _segments(source: _NarrowedSamples, wide: Recording, narrowing: Narrowing) -> tuple[Segment, ...]:
    decimation, first, found = narrowing.decimation, source.kept[0], list[Segment]()
    for segment, before, start in zip(source.kept, [first, *source.kept], source.starts, strict=False):
        index = round((segment.global_index - first.global_index) / decimation)
        # What the filter takes at a mere retune is no loss of the radio's.
        was_lost = segment.global_index > before.global_index + before.samples
        centre_hz = segment.frequency_hz
        found.append(
            Segment(
                sample_start=start,
                samples=_outputs(segment, decimation),
                global_index=index,
                time_s=segment.time_s - first.time_s,
                utc_ns=time_after(segment.utc_ns, SPAN * decimation // 2, wide.sample_rate_hz),
                frequency_hz=centre_hz + narrowing.centre_hz if centre_hz else None,
                gap_samples=index - found[-1].global_index - found[-1].samples if was_lost else 0,
            )
        )
    return tuple(found)


def _annotation(note: Annotation, source: _NarrowedSamples) -> Annotation:
    # Clipping spoils every output that it reaches. Other labels keep their time.
    before, after = (SPAN - 1, -1) if note.label == "clipped" else (SPAN // 2, SPAN // 2)
    start = source.index_of(note.sample_start, before)
    stop = source.index_of(note.sample_start + note.sample_count, after)
    return replace(note, sample_start=start, sample_count=stop - start)


def _metadata(wide: Recording, spectrum: WideSpectrum) -> Document:
    """With what was seen before decimation, as our own front end records it."""
    levels = {"peak_dbfs": 2 * to_db(spectrum.peaks), "dc_dbfs": to_db(spectrum.dc)}
    seen = {key: [x if np.isfinite(x) else None for x in values.tolist()] for key, values in levels.items()}
    return wide.metadata | {"global": {f"{NAMESPACE}:front_end": seen} | wide.metadata["global"]}


def _offset_hz(wide: Recording, tone_hz: float) -> float:
    """From the centre of the band. A frequency beyond the band is taken as one on the air."""
    half_hz, centres_hz = wide.sample_rate_hz / 2, {s.frequency_hz for s in wide.segments}
    if abs(tone_hz) <= half_hz:
        return tone_hz
    centre_hz = wide.frequency_hz if len(centres_hz) == 1 else None
    if centre_hz and abs(tone_hz - centre_hz) <= half_hz:
        return tone_hz - centre_hz
    about = f"about {centre_hz:.10g} Hz" if centre_hz else "with no one known centre frequency"
    raise InputError(
        f"{wide.path}: {option('--tone-hz', f'{tone_hz:.10g}')} is outside its band, {about}; "
        f"give the tone's offset from the centre, from {-half_hz:.10g} to {half_hz:.10g} Hz"
    )


def _spectrum(wide: Recording, span: range, decimation: int) -> WideSpectrum:
    longest = max(
        min(s.sample_start + s.samples, span.stop) - max(s.sample_start, span.start) for s in wide.segments
    )
    if longest < (least := (SPAN + MIN_WINDOW) * decimation):
        raise InputError(
            f"{wide.path}: narrowing needs {least} samples without a gap, and there are {longest}; "
            f"leave out {option('--tone-hz')}"
        )
    length = min(longest, 2 ** int(np.ceil(np.log2(wide.sample_rate_hz / RESOLUTION_HZ))))
    pieces = spread_pieces(wide, span, length, int(np.clip(_SEARCHED_SAMPLES // length, *_SEARCHED_PIECES)))
    return WideSpectrum(pieces, wide.channels, length, wide.sample_rate_hz)


def _listed(lines: list[Line], reference: float, unit: str) -> str:
    return ", ".join(
        f"{line.frequency_hz:+.0f} Hz ({to_db(line.power / reference):+.0f} {unit})"
        for line in lines[:_LISTED_LINES]
    )


def _find_tone(wide: Recording, spectrum: WideSpectrum, near_hz: float | None) -> tuple[float, bool]:
    """The frequency to narrow about, and whether there is a line."""
    tone, rivals = spectrum.choose(near_hz)
    if tone is None:
        if near_hz is None:
            raise InputError(
                f"{wide.path}: no line stands above its noise; check the transmitter, or give the tone's "
                f"place with {option('--tone-hz', 'HZ')}"
            )
        elsewhere = _listed(spectrum.lines(), 1.0, "dBFS")
        warn(
            Caution(
                "tone_not_found",
                f"{wide.path}: no line was found within {SEARCH_HZ / 1e3:g} kHz of {near_hz:+.0f} Hz, so the "
                f"figures are of whatever is there{f' (there are lines at {elsewhere})' * bool(elsewhere)}",
                f"check {option('--tone-hz')}, and its sign",
            )
        )
        return near_hz, False
    if rivals:
        warn(
            Caution(
                "several_tones",
                f"{wide.path}: the line at {tone.frequency_hz:+.0f} Hz is taken as the tone, but there are "
                f"others, at {_listed(rivals, tone.power, 'dB')}",
                f"if it is one of those, give its frequency with {option('--tone-hz', 'HZ')}",
            )
        )
    if tone.is_dc:
        warn(
            Caution(
                "tone_at_dc",
                f"{wide.path}: its tone is within {AT_DC_HZ:g} Hz of 0 Hz, where a receiver's DC offset "
                "looks the same",
                "check that it goes when the transmitter is off, and next time tune 50 kHz beside it",
            )
        )
    return tone.frequency_hz, True


def _channel_tones_hz(wide: Recording, spectrum: WideSpectrum, tone_hz: float, rate_hz: float) -> list[float]:
    """Joined files may come from receivers that are tuned a little apart. One receiver's channels are not."""
    tones_hz = spectrum.own_tones_hz(tone_hz)
    if wide.fields.get("joined") and np.ptp(tones_hz) <= SPREAD_SHARE * rate_hz:
        return tones_hz
    for channel, own_hz in enumerate(tones_hz):
        if own_hz != tone_hz:
            text = (
                f"it has no line at the tone's {tone_hz:+.0f} Hz, but one at {own_hz:+.0f} Hz that is not "
                "taken as its tone, so its level and XPD may be far off"
            )
            remedy = "if the channels come from two receivers, measure each file alone"
            warn(Caution("different_tones", text, remedy, channel=channel))
    return [tone_hz] * wide.channels


def _doubt_retunes(wide: Recording, span: range, rate_hz: float) -> None:
    centres_hz = carriers_hz(wide, span)
    if centres_hz and (apart_hz := np.ptp(centres_hz)) > rate_hz / 8:
        text = f"{wide.path}: is retuned by {apart_hz:.0f} Hz, which may take the tone out of the narrow band"
        warn(Caution("several_carriers", text, "choose one tuning with --start-s and --duration"))


def _narrowed(wide: Recording, near_hz: float | None, span: range, decimation: int) -> Recording:
    rate_hz, spectrum = wide.sample_rate_hz / decimation, _spectrum(wide, span, decimation)
    tone_hz, found = _find_tone(wide, spectrum, near_hz)
    _doubt_retunes(wide, span, rate_hz)
    tones_hz = _channel_tones_hz(wide, spectrum, tone_hz, rate_hz) if found else [tone_hz] * wide.channels
    centre_hz, intruders = spectrum.place(tones_hz, rate_hz)
    for intruder in intruders if found else ():
        what = "the DC offset" if abs(intruder.frequency_hz) < AT_DC_HZ else "another signal"
        warn(
            Caution(
                "neighbour_in_band",
                f"{what}, at {intruder.frequency_hz:+.0f} Hz, is too near the tone to be "
                f"filtered out, and at {to_db(intruder.ratio):+.0f} dBc it adds to the level and lowers K",
                "keep the tone 20 kHz from other signals and from the centre of the band",
                channel=intruder.channel,
            )
        )
    narrowing = Narrowing(
        sample_rate_hz=wide.sample_rate_hz,
        decimation=decimation,
        tone_hz=tone_hz if found else None,
        centre_hz=round(centre_hz),
        bandwidth_hz=2 * PASS_EDGE * rate_hz,
    )
    narrower = Narrower(decimation, narrowing.centre_hz / wide.sample_rate_hz)
    source = _NarrowedSamples(wide, wide._datasets[0].datatype, narrower)
    return replace(
        wide,
        sample_rate_hz=rate_hz,
        samples=source.samples,
        segments=_segments(source, wide, narrowing),
        annotations=tuple(_annotation(note, source) for note in wide.annotations),
        metadata=_metadata(wide, spectrum),
        _datasets=(source,),
        narrowing=narrowing,
    )


def narrow(wide: Recording, tone_hz: ToneChoice, span: range | None = None) -> Recording:
    """``wide`` at about 32 kS/s, around the tone that is found in its samples ``span``, or in all."""
    is_auto = isinstance(tone_hz, str) and tone_hz.strip().lower() == "auto"
    near_hz = None if is_auto else _offset_hz(wide, finite_number("tone_hz", tone_hz))
    if wide.sample_rate_hz > MAX_NARROWED_RATE_HZ:
        raise InputError(
            f"{wide.path}: over {MAX_NARROWED_RATE_HZ / 1e6:g} MS/s cannot be narrowed; decimate it first"
        )
    with collecting() as cautions:
        if (decimation := round(wide.sample_rate_hz / NARROW_RATE_HZ)) > 1:
            wide = _narrowed(wide, near_hz, span or range(wide.samples), decimation)
        else:
            warn(
                Caution(
                    "option_ignored",
                    f"{wide.path}: is narrow already, at {wide.sample_rate_hz:.10g} S/s, so all of its band "
                    "is measured",
                    f"leave out {option('--tone-hz')}",
                )
            )
    return replace(wide, cautions=(*wide.cautions, *cautions))
