"""After a capture's last sample: close the recording, judge the run and write ``summary.json``."""

import contextlib
from collections.abc import Iterator
from typing import Any

from skysounder import __version__
from skysounder.analysis.results import SUMMARY_FORMAT
from skysounder.cautions import Caution, lines, warn
from skysounder.dsp import Settings, Summary
from skysounder.errors import SkySounderError
from skysounder.hardware.apart import REMEDY
from skysounder.hardware.settings import model_of
from skysounder.radio.burst_choice import missed_bursts_remedy
from skysounder.radio.graph import CaptureGraph
from skysounder.radio.outcome import CaptureResult, FrontEndFacts
from skysounder.radio.run_control import driver_failure
from skysounder.recording import WriteError
from skysounder.writing import SUMMARY_FILE, plain, write_summary

_LARGE_DC_DBFS = -20.0
_ENDLESS_LOSS = 0.5  # of what was recorded


def _remeasure(graph: CaptureGraph) -> str:
    return f"run 'skysounder {graph.remeasuring}' on the recording"


def close_recording(graph: CaptureGraph, ended: str | None) -> FrontEndFacts | None:
    """Store what the front end saw and how the run ended, and write the final metadata."""
    radio, facts = graph.source.radio, None
    try:
        if radio:
            facts = FrontEndFacts(
                peak_dbfs=tuple(meter.peak_dbfs for meter in radio.inbox.meters),
                dc_dbfs=tuple(meter.dc_dbfs for meter in radio.inbox.meters),
                clipped=tuple(meter.clipped for meter in radio.inbox.meters),
                rate_ratio=radio.inbox.clock.ratio,
                clock_ok=radio.inbox.clock.ok,
            )
            with contextlib.suppress(WriteError):
                graph.sink.writer.update_fields({"front_end": facts, "ended": ended})
    finally:
        graph.close()
    return facts


def conclude(
    graph: CaptureGraph,
    settings: Settings,
    front_end: FrontEndFacts | None,
    heard: list[Caution],
    *,
    ended: str,
    markers: int,
    calibration: str | None,
) -> CaptureResult:
    """The result of a closed capture, which is also written beside the recording.

    ``heard`` holds the cautions that were given while it ran.
    """
    source, sink, counts = graph.source, graph.sink, graph.counts()
    ended = "write_error" if sink.error else ended
    problems = list(_problems(graph, ended, front_end))
    summary, judged = _judged(graph, ended, problems)
    of_the_run = list(_of_the_run(graph, front_end))
    cautions = [*problems, *of_the_run, *judged]
    # What was said in mid-run has been said better since, if its code stands here.
    cautions += [caution for caution in heard if caution.code not in {known.code for known in cautions}]
    warn(*of_the_run)
    radio, sounding = source.radio.facts if source.radio else None, graph.sounding()
    facts = {
        "source": sink.path.name,
        "sample_start": 0,
        "frequency_hz": source.frequency_hz,
        "simulated": bool(source.details.get("simulated")),
        "calibration": calibration,
        "capture": {
            "input": source.name,
            "ended": ended,
            **counts,
            "markers": markers,
            "problems": lines(problems),
            "radio": radio,
            "front_end": front_end,
            **({"sounding": sounding} if sounding else {}),
        },
        "bridge": graph.bridge_counts(),
        "cautions": cautions,
    }
    if summary is None:
        document = plain({"format": SUMMARY_FORMAT, "skysounder_version": __version__, **facts})
    else:
        document = graph.document(summary, facts)
    try:
        write_summary(sink.path.parent, document, sync=True)
    except OSError as error:
        text = f"{sink.path.with_name(SUMMARY_FILE)}: {error.strerror}"
        problems.append(Caution("write_failed", text, f"{_remeasure(graph)}, on another disk"))
        cautions.insert(0, problems[-1])
        document["capture"]["problems"], document["cautions"] = lines(problems), plain(cautions)
    return CaptureResult(
        path=sink.path,
        summary=summary if isinstance(summary, Summary) else None,
        settings=settings,
        document=document,
        ended=ended,
        problems=tuple(lines(problems)),
        cautions=tuple(cautions),
        radio=radio,
        front_end=front_end,
        sounding=sounding,
        **counts,
    )


def _problems(graph: CaptureGraph, ended: str, front_end: FrontEndFacts | None) -> Iterator[Caution]:
    """What makes the run a failure."""
    recorded_s = graph.progress_s()[0]
    if ended == "full":
        text = f"it ended after {recorded_s:.0f} s, with as many bursts as a recording holds"
        yield Caution("recording_full", text, "give a --duration, or a longer --burst-interval-s")
    if ended == "write_error":
        yield Caution("write_failed", *_explained(graph.sink.error, "check the disk"))
    if ended == "read_error":
        cause, remedy = _explained(graph.source.block.error, "check the recording's files")
        yield Caution("read_failed", f"the replay ended early: {cause}", remedy)
    if ended == "stalled":
        yield Caution(
            "stalled",
            f"the radio's stream stopped after {recorded_s:.1f} s; what was recorded is intact",
            REMEDY,
        )
    if (radio := graph.source.radio) and radio.job.failure:
        yield driver_failure(radio.job, f"the {recorded_s:.1f} s that were recorded are intact")
    if front_end and front_end.clock_ok is False:
        yield Caution(
            "wrong_sample_clock",
            f"samples arrived at {front_end.rate_ratio:.3f} times the radio's stated rate, so this "
            "recording's times and frequencies are wrong",
            "give another radio_rate_hz",
        )
    if graph.metrics.failures:
        text = f"the metrics failed {graph.metrics.failures} times ({graph.metrics.error}), so rows are lost"
        yield Caution("metrics_failed", text, _remeasure(graph))


def _explained(error: Exception | None, remedy: str) -> tuple[str, str]:
    """An error's cause and its remedy, or else this one."""
    if isinstance(error, SkySounderError) and error.remedy:
        return error.cause, error.remedy
    return str(error), remedy


def _judged(graph: CaptureGraph, ended: str, problems: list[Caution]) -> tuple[Any, list[Caution]]:
    try:
        return graph.judged(ended in ("write_error", "read_error"))
    except Exception as error:  # noqa: BLE001 (the recording is safe, and the user must hear that)
        problems.append(Caution("metrics_failed", f"the summary failed ({error})", _remeasure(graph)))
        return None, []


def _of_the_run(graph: CaptureGraph, front_end: FrontEndFacts | None) -> Iterator[Caution]:
    """What the samples alone do not show."""
    sink, dropped = graph.sink, graph.metrics.dropped_windows
    if sink.error and graph.metrics.nitems_read(0) > sink.samples:
        text = f"{graph.units}.csv and summary.json also cover samples that did not fit into the recording"
        yield Caution("beyond_recording", text, _remeasure(graph))
    if (radio := graph.source.radio) and graph.counts()["gaps"]:
        lost_s = sink.lost_samples / graph.source.sample_rate_hz
        lost = (
            f"{lost_s:.2f} s"
            if radio.facts.timestamps
            else f"about {lost_s:.2f} s with the samples around them"
        )
        text = f"overflows: {sink.gaps}, losing {lost}; the recording marks each gap"
        if not radio.facts.timestamps and lost_s > _ENDLESS_LOSS * sink.samples / graph.source.sample_rate_hz:
            text += ", and a radio that runs slower than it states would look the same"
        yield Caution("overflows", text, model_of(radio.settings).overflow_remedy)
    if radio and (bursts := radio.inbox.bursts).missed:
        text = (
            f"of {bursts.taken + bursts.missed} bursts, {bursts.late} were late and {bursts.broken} broken; "
            "they are left out, and the others keep their own times"
        )
        yield Caution("bursts_missed", text, missed_bursts_remedy(bursts.broken > 0))
    if dropped and not graph.sounding():  # of a sequence, only some are meant to be measured
        text = f"{dropped} windows were recorded but not measured"
        yield Caution("windows_dropped", text, "'skysounder analyze' gives them all")
    for channel, dc_dbfs in enumerate(front_end.dc_dbfs if front_end else ()):
        if dc_dbfs > _LARGE_DC_DBFS:
            text = f"it has a DC offset of {dc_dbfs:.0f} dBFS, which takes headroom"
            yield Caution("large_dc", text, "lower the gain", channel=channel)
