"""Every metric of every window as messages, from the estimator that `analyze` uses."""

import contextlib
import itertools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from skysounder import dsp
from skysounder.analysis.judging import Origin, judge
from skysounder.analysis.results import window_rows
from skysounder.blocks._runtime import tags
from skysounder.blocks._runtime.backlog import STOP_TIMEOUT_S, Backlog
from skysounder.blocks._runtime.base import Failures, Kept, keeps_thread_state
from skysounder.blocks._runtime.flag_runs import FlagRuns
from skysounder.blocks._runtime.joined_rows import announce
from skysounder.blocks._runtime.messages import cautions_event, to_message
from skysounder.blocks._runtime.senders import begin_sending, has_listener
from skysounder.blocks._runtime.stream_clock import Change, StreamClock
from skysounder.cautions import Caution, warn
from skysounder.checks import finite_number, listed, whole, within
from skysounder.dsp.adjustable import AdjustableSounder
from skysounder.dsp.kernels import kernel_cautions
from skysounder.dsp.settings import MAX_WINDOW, MIN_WINDOW
from skysounder.errors import InputError, SkySounderError
from skysounder.recording import Annotation
from skysounder.recording.limits import MAX_CHANNELS
from skysounder.sample_time import time_after

MAX_BACKLOG_S = 2.0
MAX_GATHER_S = 1.0
# How often a listener hears the cautions. They are repeated, as it may have joined late.
# Under the time for which `monitor --json` listens.
CAUTIONS_INTERVAL_S = 2.0
# Judging costs a summary, so the events between two judgements only repeat the list.
_EVENTS_PER_JUDGEMENT = 3
_MAX_WAIT_S = 1.0
_DROPPED = Caution(
    "windows_dropped",
    "windows were left out of the live metrics",
    "'analyze' on the recording gives them all",
)
_METRICS, _EVENT, _ANNOTATIONS = _PORTS = [pmt.intern(name) for name in ("metrics", "event", "annotations")]


@dataclass
class _Run:
    """Samples of one segment, or only their count if they were dropped, and what their tags said.

    Its windows lie end to end from the sample ``edge``. A run without samples or count brings new settings.
    """

    start: int
    count: int
    segment: Change
    settings: dsp.Settings
    edge: int
    samples: list[np.ndarray] | None
    marks: list[Annotation] = field(default_factory=list)


def _joined(runs: list[_Run]) -> _Run:
    """Consecutive runs of one segment, none of them dropped, as one."""
    if len(runs) == 1:
        return runs[0]
    samples = [np.concatenate(parts) for parts in zip(*(run.samples or [] for run in runs), strict=True)]
    marks = [mark for run in runs for mark in run.marks]
    return replace(runs[0], count=len(samples[0]), samples=samples, marks=marks)


@keeps_thread_state
class metrics(Kept, gr.sync_block):
    """Measures its inputs and sends one row of ``windows.csv`` per window to the port ``metrics``.

    It has one complex64 input for each channel, and three message outputs. ``annotations`` sends runs of
    flagged windows for a SigMF sink, and ``event`` tells of trouble: every two seconds and at the end, it
    sends the `cautions` if there are any. A failure, in ``on_windows`` too, is counted in ``failures`` and
    the stream goes on.

    The window, the estimator and the offsets can change while it runs. A ``window_changed`` event names the
    first sample of a new length, and the summary goes on.

    Parameters
    ----------
    sample_rate_hz : float
        The inputs' rate.
    channels : int
        From 1 to 64.
    settings : dsp.Settings, optional
        The window, the estimator and any calibration. By default ``dsp.Settings()``.
    live : bool
        A thread does the work, and what it cannot keep up with is left out. Otherwise the stream waits, and
        nothing is dropped.
    on_windows : callable, optional
        Called with each batch of ``dsp.Windows``, which is cheaper than messages.
    summarise : bool
        Keep what `summary` needs. Without it no cautions are sent.
    gather_s : float
        Lets live samples wait that long, from 0 to 1, to be measured together. A lone window costs several
        times as much as one among others, which matters on the radio's own processor.

    Attributes
    ----------
    latest : dsp.Windows or None
        The last batch.
    dropped_windows : int
        Those that were left out.
    finished : threading.Event
        Set after the last window.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    def __init__(
        self,
        sample_rate_hz: float,
        channels: int = 2,
        settings: dsp.Settings | None = None,
        *,
        live: bool = False,
        on_windows: Callable[[dsp.Windows], object] | None = None,
        summarise: bool = True,
        gather_s: float = 0.0,
    ) -> None:
        channels = whole("channels", channels, 1, MAX_CHANNELS)
        self._rate_hz = finite_number("sample_rate_hz", sample_rate_hz, above=0)
        within("gather_s", gather_s, 0, MAX_GATHER_S, "s")
        self._gather = gather_s * self._rate_hz
        if not isinstance(settings, dsp.Settings | None):
            raise InputError(f"settings is {settings!r}; give, for example, dsp.Settings(window=3000)")
        self.sounder = AdjustableSounder(self._rate_hz, channels, settings, summarise)
        gr.sync_block.__init__(self, "metrics", [np.complex64] * channels, None)
        for port in _PORTS:
            self.message_port_register_out(port)
        self.finished = threading.Event()
        self.latest: dsp.Windows | None = None
        self.dropped_windows = 0
        self.origin = Origin()
        self._live, self._on_windows = live, on_windows
        self._wanted = self.sounder.settings
        self._failures = Failures("metrics")
        # The scheduler's thread owns these.
        self._clock = StreamClock(self._rate_hz)
        self._segment = Change(0, 0, None, None)
        self._settings = self._wanted
        self._position = self._edge = self._windows_due = self._shift = 0
        self._backlog: Backlog | None = None
        self._gathered: list[_Run] = []
        # Whichever thread measures owns these.
        self._measuring = threading.Lock()
        self._flag_runs = FlagRuns()
        self._windows_done = self._resume_at = self._reported_drops = 0
        self._abandoned = self._has_resized = False
        self._cautions_sent: list[Caution] = []
        self._turns = itertools.cycle(range(_EVENTS_PER_JUDGEMENT))
        self._summarise, self._skipped, self._cautions_due_s = summarise, 0, 0.0
        dsp.warm_up()

    @property
    def failures(self) -> int:
        """How often a step failed while the stream went on."""
        return self._failures.count

    @property
    def error(self) -> Exception | None:
        """The first failure."""
        return self._failures.first

    def set_window(self, window: int) -> None:
        """Change the samples per window, from the one that is unfinished on, as the stream metrics do.

        Parameters
        ----------
        window : int
            From 32 to 2**22, and at most 2**23 over all channels.

        Raises
        ------
        InputError
            If it is out of range.
        """
        most = min(MAX_WINDOW, 2 * MAX_WINDOW // self.sounder.channels)
        self._wanted = replace(self._wanted, window=whole("window", window, MIN_WINDOW, most))

    def set_k_method(self, k_method: str) -> None:
        """Change how each window's K is estimated.

        Parameters
        ----------
        k_method : str
            ``mle``, ``iq`` or ``moment``.

        Raises
        ------
        InputError
            If there is no such estimator.
        """
        self._wanted = replace(self._wanted, k_method=k_method)

    def set_xpd_offset_db(self, xpd_offset_db: float) -> None:
        """Change what is added to XPD: in later windows, and in the whole summary.

        Parameters
        ----------
        xpd_offset_db : float
            Any finite value.
        """
        self._wanted = replace(self._wanted, xpd_offset_db=finite_number("xpd_offset_db", xpd_offset_db))

    def set_dbm_offset_db(self, dbm_offset_db: Sequence[float | None] | None) -> None:
        """Change what turns dBFS into dBm: in later windows, and in the whole summary.

        Parameters
        ----------
        dbm_offset_db : sequence of float or None, or None
            As many as the block was made with, since the columns of its rows cannot change.

        Raises
        ------
        InputError
            If their number differs, or one is not finite.
        """
        given = [] if dbm_offset_db is None else listed(dbm_offset_db)
        count = self.sounder.channels * self._wanted.calibrated
        if len(given) != count:
            raise InputError(
                f"dbm_offset_db has {len(given)} values; give {count}, as when the block was made"
            )
        offsets_db = [None if each is None else finite_number("dbm_offset_db", each) for each in given]
        self._wanted = replace(self._wanted, dbm_offset_db=offsets_db or None)

    def summary(self) -> dsp.Summary:
        """The summary of the samples that were measured so far."""
        with self._between_runs():
            return self.sounder.summary()

    def cautions(self) -> list[Caution]:
        """The reasons to doubt that summary, as `analyze` would give them."""
        with self._between_runs():
            summary, window, skipped = self.sounder.summary(), self.sounder.settings.window, self._skipped
            spoilt = self.sounder.spoilt_samples() if self._has_resized else []
        judged = judge(summary, window, self.origin, skipped=skipped, spoilt=spoilt)
        return list(dict.fromkeys([*kernel_cautions(), *judged]))

    @contextlib.contextmanager
    def _between_runs(self) -> Iterator[None]:
        if not self._measuring.acquire(timeout=0 if self._abandoned else STOP_TIMEOUT_S):
            raise SkySounderError("the metrics hang, so there is no summary; run 'analyze' on the recording")
        try:
            yield
        finally:
            self._measuring.release()

    def start(self) -> bool:
        self._cautions_due_s = time.monotonic() + CAUTIONS_INTERVAL_S
        begin_sending(self, _PORTS, self.finished)
        if self._position:
            # stop() ended the unfinished window, so the next one begins here.
            self._segment, self._edge = self._clock.at(self._position), self._position
        if self._live:
            self._backlog = Backlog(self._backlog_limit())
        announce(self, _METRICS)
        return True

    def _backlog_limit(self) -> float:
        return max(MAX_BACKLOG_S * self._rate_hz, 2 * self._settings.window)

    def stop(self) -> bool:
        if self._backlog is not None:
            self._queue_gathered(self._backlog)
            self._abandoned |= not self._backlog.wait(STOP_TIMEOUT_S)
            self._backlog.close()
        if not self._abandoned:
            self._guarded("the last samples were left out", self._finish)
            self._guarded("cautions were not sent", self._send_cautions, True)
        self._count_drops(self._windows_due)
        self._report_drops()
        self.finished.set()
        return True

    def work(self, input_items: Any, output_items: Any) -> int:
        count = len(input_items[0])
        self._guarded("samples were not measured", self._take, input_items)
        self._position += count
        if self._backlog is not None:
            # Half the samples' own duration, so the stream still flows at twice real time or more.
            self._backlog.wait(min(_MAX_WAIT_S, 0.5 * count / self._rate_hz))
        return count

    def _take(self, inputs: Any) -> None:
        """Cut the samples at gaps and retunes, and hand each run on."""
        first, end = self._position, self._position + len(inputs[0])
        if self._wanted is not self._settings:
            self._adjust(self._wanted)
        self._shift = first - self.nitems_read(0)
        found = [self.get_tags_in_window(port, 0, end - first) for port in range(len(inputs))]
        marks = self._marks(found)
        changes = [c for c in self._clock.changes(found[0], self._shift) if c.restarts or not c.position]
        dropping = self._backlog is not None and self._backlog.is_full()
        start = first
        for change in [*changes, None]:
            stop = end if change is None else change.position
            if stop > start:
                samples = None if dropping else [x[start - first : stop - first] for x in inputs]
                self._hand_on(
                    _Run(start, stop - start, self._segment, self._settings, self._edge, samples, marks)
                )
                marks = []
            if change is not None:
                start, self._segment, self._edge = stop, change, stop

    def _adjust(self, settings: dsp.Settings) -> None:
        """Begin to use new settings, with the window that is unfinished."""
        held = (self._position - self._edge) % self._settings.window
        self._settings, self._edge = settings, self._position - held
        if self._backlog is not None:
            self._queue_gathered(self._backlog)
            self._backlog.limit = self._backlog_limit()
        self._windows_due += held // settings.window
        self._hand_on(_Run(self._position, 0, self._segment, settings, self._edge, None))

    def _marks(self, found: list[Any]) -> list[Annotation]:
        marks = []
        for channel, channel_tags in enumerate(found):
            for tag in channel_tags:
                if pmt.eq(tag.key, tags.TRUNCATED):
                    marks.append(Annotation(0, 0, "truncated"))
                elif pmt.eq(tag.key, tags.ANNOTATION):
                    try:
                        note = tags.read_annotation(tag.value, tag.offset, channel)
                    except InputError:
                        continue  # another program's tag of the same name
                    if note.label == "clipped":
                        start, count = note.sample_start + self._shift, max(note.sample_count, 1)
                        marks.append(Annotation(start, count, note.label, "", note.channel))
        return marks

    def _hand_on(self, run: _Run) -> None:
        into, window = run.start - run.edge, run.settings.window
        if self._backlog is not None and (run.start == run.segment.position or run.samples is None):
            self._queue_gathered(self._backlog)
        self._windows_due += (into + run.count) // window - into // window
        due = self._windows_due
        if self._backlog is None:
            self._process(run, due)
        elif run.samples is None:
            self._backlog.put(lambda: self._process(run, due))
        else:
            run.samples = [samples.copy() for samples in run.samples]
            self._gathered.append(run)
            if run.start + run.count - self._gathered[0].start >= self._gather:
                self._queue_gathered(self._backlog)

    def _queue_gathered(self, backlog: Backlog) -> None:
        runs, self._gathered, due = self._gathered, [], self._windows_due
        if runs:
            run = _joined(runs)
            backlog.put(lambda: self._process(run, due), run.count)

    def _process(self, run: _Run, windows_due: int) -> None:
        if self._abandoned:
            return
        with self._measuring:
            step = self._measure if run.count else self._apply_settings
            windows = self._guarded("samples were not measured", step, run)
            if windows is None:
                self._guarded("samples were not measured", self._recover, run)
        if self._abandoned:
            return
        if windows:
            self._windows_done += len(windows)
            self.latest = windows
            if self._on_windows is not None:
                self._guarded("windows were not passed on", self._on_windows, windows)
            self._guarded("windows were not sent", self._publish, windows, run.settings.window)
        self._count_drops(windows_due)
        if windows:
            self._report_drops()
            if time.monotonic() >= self._cautions_due_s:
                self._guarded("cautions were not sent", self._send_cautions, False)

    def _apply_settings(self, run: _Run) -> dsp.Windows:
        if run.start and (window := run.settings.window) != self.sounder.settings.window:
            self._has_resized = True
            # The text is the same each time, because PMT never frees a string.
            self._tell("window_changed", "the window changed", sample_start=run.edge, sample_count=window)
        return self.sounder.adjust(run.settings, run.edge)

    def _measure(self, run: _Run) -> dsp.Windows:
        if run.start == run.segment.position:
            self._restart(run.segment, run.start, gap=run.segment.lost > 0)
        for mark in run.marks:
            self.sounder.mark(mark.label, mark.sample_start, mark.sample_count, mark.channel)
        passed = min(max(0, self._resume_at - run.start), run.count)
        if run.samples is None:
            self.sounder.skip(run.count - passed)
            self._skipped += run.count - passed
            return self.sounder.push(np.empty((self.sounder.channels, 0), np.complex64))
        return self.sounder.push([samples[passed:] for samples in run.samples])

    def _recover(self, run: _Run) -> None:
        """After a failure the estimator's place is unknown, so begin again where the next window would."""
        end = run.start + run.count
        self._restart(run.segment, end + (run.edge - end) % run.settings.window, gap=False)

    def _restart(self, segment: Change, position: int, *, gap: bool) -> None:
        into, self._resume_at = position - segment.position, position
        utc_ns = time_after(segment.utc_ns, into, self._rate_hz)
        self.sounder.restart(position, (segment.global_index + into) / self._rate_hz, utc_ns, gap)

    def _finish(self) -> None:
        with self._measuring:
            self.sounder.finish()
        self._annotate(self._flag_runs.finish())

    def _publish(self, windows: dsp.Windows, window: int) -> None:
        if has_listener(self, _METRICS):
            for row in window_rows(windows):
                self.message_port_pub(_METRICS, to_message(row))
        if has_listener(self, _ANNOTATIONS):
            self._annotate(self._flag_runs.add(windows, window))

    def _send_cautions(self, final: bool) -> None:
        self._cautions_due_s = time.monotonic() + CAUTIONS_INTERVAL_S
        if not (self._summarise and has_listener(self, _EVENT)):
            return
        cautions = self.cautions() if final or next(self._turns) == 0 else self._cautions_sent
        # An empty list is news only where it withdraws an earlier one.
        if cautions or self._cautions_sent:
            self.message_port_pub(_EVENT, to_message(cautions_event(cautions, final)))
        self._cautions_sent = cautions

    def _annotate(self, runs: list[Annotation]) -> None:
        for run in runs:
            values = asdict(run) | {"sample_start": max(0, run.sample_start - self._shift)}
            self.message_port_pub(_ANNOTATIONS, to_message(values))

    def _count_drops(self, windows_due: int) -> None:
        self.dropped_windows = windows_due - self._windows_done

    def _report_drops(self) -> None:
        if self.dropped_windows > self._reported_drops:
            if not self._reported_drops:
                warn(_DROPPED)
            self._reported_drops = self.dropped_windows
            self._tell(_DROPPED.code, str(_DROPPED), dropped_windows=self.dropped_windows)

    def _guarded(self, consequence: str, step: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return step(*arguments)
        except Exception as error:  # noqa: BLE001 (raised here, it would freeze the recorder's branch too)
            if text := self._failures.add(error, consequence):
                self._tell("metrics_failed", text, failures=self.failures)
            return None

    def _tell(self, kind: str, text: str, **fields: Any) -> None:
        self.message_port_pub(_EVENT, to_message({"kind": kind, "text": text, **fields}))
