"""Write a SigMF collection that opens whenever the process or the power is cut."""

import contextlib
import errno
import hashlib
import io
import os
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from skysounder.errors import InputError
from skysounder.recording import journal, limits, model
from skysounder.recording.datatypes import WRITTEN_SAMPLE_BYTES, encode
from skysounder.recording.ledger import Ledger, stream_entry
from skysounder.recording.locking import try_lock
from skysounder.recording.model import NAMESPACE, Annotation, WriteError
from skysounder.recording.reader import check_sample_rate
from skysounder.recording.segments import Capture
from skysounder.writing import write_atomically

SYNC_INTERVAL_S = 0.5
# Large metadata is replaced less often; the journal holds what it lacks meanwhile.
METADATA_BYTES_PER_S = 100_000
# Given back when the disk fills, so that the closing metadata and the summary fit.
RESERVE_BYTES = 2**17
# A long write goes to the channels in turn, so that a full disk or a kill keeps most of it.
_PIECE_SAMPLES = 2**13
_BURSTS = f"{NAMESPACE}:bursts"


def _write_all(file: io.FileIO, content: bytes | memoryview) -> None:
    view = memoryview(content)
    while len(view):
        view = view[file.write(view) :]


class CollectionWriter:
    """``<name>.sigmf-collection``, with one recording ``<name>-ch<i>`` per channel, in ``directory``.

    The files are valid from the first sample. Samples go to the operating system at once, and a thread syncs
    them twice a second, so a slow card never holds up `write`. An existing recording is never overwritten.
    When the disk fails or fills, the recording closes and `write` raises `WriteError`. Every method may be
    called from any thread. Use it in a ``with`` block, or call `close`.

    Parameters
    ----------
    directory : str or path
        It is made if need be.
    name : str
        The files' stem: a plain name that does not start with a dot.
    sample_rate_hz : float
        From 1e-3 to 1e12.
    channels : int
        From 1 to 64.
    frequency_hz : float, optional
        The centre frequency at the first sample.
    start_utc_ns : int, optional
        That sample's time, in UTC nanoseconds since 1970. Without it the recording has no date.
    description : str
        Stored as ``core:description``.
    simulated : bool
        Marks the recording as simulated.
    truth : mapping, optional
        What a simulation put in, as JSON values.
    fields : mapping, optional
        Stored in each channel's metadata. A key is a plain name in our extension, or one of ``core:author``,
        ``core:geolocation``, ``core:hw`` and ``core:license``.
    datatype : str
        ``cf32_le``, or ``ci16_le``, which takes half the room and saturates at full scale.

    Attributes
    ----------
    path : Path
        The collection file.
    samples : int
        Written so far, per channel.
    closed : bool
        Whether the recording has ended, by `close` or by a failure.

    Raises
    ------
    InputError
        If a value is out of range, or a recording of this name exists.
    WriteError
        If the files cannot be created.

    Examples
    --------
    >>> with CollectionWriter("flight", "capture", 32e3, 2, frequency_hz=2.5e9) as writer:
    ...     writer.write(np.full((2, 3200), 0.1 + 0j))
    >>> writer.path.name, writer.samples
    ('capture.sigmf-collection', 3200)
    """

    def __init__(
        self,
        directory: str | os.PathLike[str],
        name: str,
        sample_rate_hz: float,
        channels: int,
        *,
        frequency_hz: float | None = None,
        start_utc_ns: int | None = None,
        description: str = "",
        simulated: bool = False,
        truth: Mapping[str, Any] | None = None,
        fields: Mapping[str, Any] | None = None,
        datatype: str = "cf32_le",
    ) -> None:
        self.path = Path(directory) / (name + model.COLLECTION)
        if not name or not name.isprintable() or set(name) & set('/\\:*?"<>|') or name.startswith("."):
            raise InputError(f"{name!r:.60} cannot name a recording; give a plain file name")
        if not 1 <= channels <= limits.MAX_CHANNELS:
            raise InputError(f"{self.path}: cannot hold {channels} channels; give 1 to {limits.MAX_CHANNELS}")
        if datatype not in WRITTEN_SAMPLE_BYTES:
            raise InputError(f"{self.path}: cannot be written as {datatype!r:.20}; give cf32_le or ci16_le")
        self.sample_rate_hz = check_sample_rate(sample_rate_hz, self.path)
        self.channels = channels
        self.samples = 0
        self.closed = False
        self._datatype = datatype
        self._ledger = Ledger(name, self.sample_rate_hz, channels, {}, [], [])
        self._ledger.update_fields(
            {"core:description": description or None, "simulated": bool(simulated), "truth": truth}
        )
        self._ledger.update_fields(fields or {})
        self._ledger.add_capture(self._capture(0, start_utc_ns, frequency_hz))
        self._folder = Path(directory).absolute()
        self._streams = [f"{name}-ch{channel}" for channel in range(channels)]
        self._hashes = [hashlib.sha512() for _ in self._streams]
        self._files: list[io.FileIO] = []
        self._journal: io.FileIO | None = None
        self._failure: OSError | None = None
        self._changed = self._unsynced = False
        # `_lock` guards the state and is held briefly. `_disk_lock` orders syncs and saves, and comes first.
        self._lock, self._disk_lock = threading.RLock(), threading.RLock()
        self._stop = threading.Event()
        self._create()
        threading.Thread(target=self._keep_synced, name="skysounder-sync", daemon=True).start()

    def __enter__(self) -> "CollectionWriter":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with contextlib.suppress(*([WriteError] if kind else [])):
            self.close()

    def write(self, samples: np.ndarray | Sequence[np.ndarray]) -> None:
        """Append samples to every channel.

        Parameters
        ----------
        samples : ndarray, or sequence of ndarray
            Complex, of shape (channels, n), or one array per channel. A 1-D array will do for one channel.
            Full scale is 1.

        Raises
        ------
        InputError
            If the shape is wrong, or the writer was closed.
        WriteError
            If the disk fails or fills. The recording is then closed and intact.
        """
        rows = [samples] if isinstance(samples, np.ndarray) and samples.ndim == 1 else list(samples)
        if len(rows) != self.channels or any(np.shape(row) != (np.size(rows[0]),) for row in rows):
            raise InputError(f"{self.path}: each write needs {self.channels} channels of equal length")
        with self._lock:
            self._check_open()
            try:
                for start in range(0, len(rows[0]), _PIECE_SAMPLES):
                    if self._failure is None:
                        self._append([row[start : start + _PIECE_SAMPLES] for row in rows])
            except OSError as error:
                self._failure = error
        self._end_if_failed()

    def start_capture(
        self, global_index: int, utc_ns: int | None = None, frequency_hz: float | None = None
    ) -> None:
        """Say where the next sample lies in the original stream, after a gap or a retune.

        What is not given follows from the capture before. A call that shows no change adds nothing.

        Parameters
        ----------
        global_index : int
            The next sample's number in the stream, counting those that were lost.
        utc_ns : int, optional
            Its time, in UTC nanoseconds since 1970.
        frequency_hz : float, optional
            The centre frequency from here on.

        Raises
        ------
        InputError
            If the index steps back, a value is impossible, or the writer was closed.
        WriteError
            If the disk has failed and the recording is closed.
        """
        with self._lock:
            self._check_open()
            if len(self._ledger.captures) >= limits.MAX_CAPTURES:
                self._failure = OSError(errno.EFBIG, f"it has {limits.MAX_CAPTURES} gaps, the limit")
            else:
                self._note(
                    "capture", self._ledger.add_capture(self._capture(global_index, utc_ns, frequency_hz))
                )

    def annotate(self, annotation: Annotation) -> None:
        """Label samples, in any order. Text beyond 2000 characters is cut.

        Parameters
        ----------
        annotation : Annotation
            Once the metadata is full, further ones are dropped with a caution.

        Raises
        ------
        InputError
            If its range is negative, its channel does not exist, or the writer was closed.
        WriteError
            If the disk has failed and the recording is closed.
        """
        with self._lock:
            self._check_open()
            self._note("annotation", self._ledger.add_annotation(annotation))

    def update_fields(self, fields: Mapping[str, Any]) -> None:
        """Add or replace global fields during a run.

        Parameters
        ----------
        fields : mapping
            Named as for the constructor, with JSON values. ``None`` removes one.

        Raises
        ------
        InputError
            If a field cannot be stored, the fields are too large, or the writer was closed.
        WriteError
            If the disk has failed and the recording is closed.
        """
        with self._lock:
            self._check_open()
            self._ledger.update_fields(fields)
            self._changed = True

    def flush(self) -> None:
        """Put the samples and the metadata on the disk now."""
        self._sync(with_metadata=True)
        self._end_if_failed()

    def close(self) -> None:
        """Sync, and write the final metadata with the data's hashes. A second call does nothing."""
        with self._disk_lock, self._lock:
            if self.closed:
                return
            self.closed = True
            self._stop.set()
            try:
                self._finish()
            except OSError as error:
                self._failure = self._failure or error
            finally:
                for file in filter(None, [*self._files, self._journal]):
                    with contextlib.suppress(OSError):
                        file.close()
        if self._failure is not None:
            self._raise_failure()

    def _capture(self, global_index: int, utc_ns: int | None, frequency_hz: float | None) -> Capture:
        utc_ns = None if utc_ns is None else int(utc_ns)
        return Capture(
            self.samples, int(global_index), utc_ns, None if frequency_hz is None else float(frequency_hz)
        )

    def _own(self, suffix: str) -> Path:
        return self._folder / (self._ledger.name + suffix)

    def _create(self) -> None:
        if self._folder.exists() and not self._folder.is_dir():
            raise InputError(f"{self.path.parent}: is a file; give a folder for the recording")
        self._folder.mkdir(parents=True, exist_ok=True)
        data = [self._folder / (stream + model.DATA) for stream in self._streams]
        metas = [self._folder / (stream + model.META) for stream in self._streams]
        described = [*metas, self._own(model.COLLECTION), self._own(model.JOURNAL)]
        taken = f"{self.path}: a recording of this name exists, and none is overwritten; give another folder"
        if any(map(os.path.lexists, data + described)):
            raise InputError(taken)
        try:
            for path in data:
                self._files.append(io.FileIO(path, "x"))
                try_lock(self._files[-1].fileno())
            self._save(self._ledger)
        except OSError as error:
            raced = isinstance(error, FileExistsError)
            for file in self._files:
                file.close()
            for path in data[: len(self._files)] + ([] if raced else described):
                with contextlib.suppress(OSError):
                    path.unlink()
            if raced:
                raise InputError(taken) from None
            raise WriteError(
                f"{self.path}: cannot be created ({error.strerror}); give another folder"
            ) from None
        try:
            with self._own(model.RESERVE).open("xb") as reserve:
                reserve.write(os.urandom(RESERVE_BYTES))  # zeros take no room where files are compressed
        except OSError:
            self._own(model.RESERVE).unlink(missing_ok=True)

    def _append(self, rows: list[np.ndarray]) -> None:
        hashes = [digest.copy() for digest in self._hashes]
        for file, digest, row in zip(self._files, hashes, rows, strict=True):
            block = encode(row, self._datatype)
            _write_all(file, block)
            digest.update(block)
        # In one step, so that an interrupt cannot leave a hash ahead of the count.
        self._hashes, self.samples, self._unsynced = hashes, self.samples + len(rows[0]), True

    def _end_if_failed(self) -> None:
        if self._failure is not None:
            self.close()
            self._raise_failure()

    def _check_open(self) -> None:
        if self.closed:
            if self._failure is not None:
                self._raise_failure()
            raise InputError(f"{self.path}: is closed; start a new recording")

    def _raise_failure(self) -> NoReturn:
        cause = self._failure.strerror if self._failure else ""
        last = self._ledger.last
        # Bursts hold only a small share of the time.
        skipped = (
            (last.global_index or 0) - last.sample_start if last and _BURSTS in self._ledger.fields else 0
        )
        ended_s = (self.samples + skipped) / self.sample_rate_hz
        raise WriteError(
            f"{self.path}: recording ended after {ended_s:.1f} s ({cause}); what was written is intact",
            remedy="free some space or use another disk",
        )

    def _note(self, kind: str, entry: str | None) -> None:
        if entry is None:
            return
        self._changed = self._unsynced = True
        try:
            if self._journal is None:
                self._journal = io.FileIO(self._own(model.JOURNAL), "x")
                _write_all(self._journal, f"{journal.HEADER}\n".encode())
            _write_all(self._journal, journal.line(kind, entry).encode())
        except OSError as error:
            self._failure = self._failure or error  # the next write ends the recording

    def _keep_synced(self) -> None:
        save_at = wake_at = time.monotonic()
        while not self._stop.wait(max(0.0, wake_at + SYNC_INTERVAL_S - time.monotonic())):
            wake_at = time.monotonic()
            if saved_bytes := self._sync(with_metadata=wake_at >= save_at):
                save_at = wake_at + saved_bytes / METADATA_BYTES_PER_S

    def _sync(self, *, with_metadata: bool) -> int:
        with self._disk_lock:
            with self._lock:
                if self.closed or self._failure is not None:
                    return 0
                files = [self._journal, *self._files] if self._unsynced else []
                ledger = self._ledger.copy() if self._changed and with_metadata else None
                self._unsynced, self._changed = False, self._changed and ledger is None
            try:
                for file in filter(None, files):
                    os.fsync(file.fileno())
            except OSError as error:
                self._failure = self._failure or error
            try:
                return self._save(ledger) if ledger else 0
            except OSError:
                # The old metadata and the journal still describe the data, so the flight goes on.
                self._changed = True
                return 0

    def _save(self, ledger: Ledger, state: str = model.RECORDING) -> int:
        """Metadata, then the collection that holds its hashes. Returns the bytes written."""
        entries, size = [], 0
        for channel, stream in enumerate(self._streams):
            status: dict[str, Any] = {f"{NAMESPACE}:state": state}
            if state != model.RECORDING:
                status[f"{NAMESPACE}:samples"] = self.samples
                status["core:sha512"] = self._hashes[channel].hexdigest()
            content = ledger.channel_text(channel, self._datatype, status).encode()
            write_atomically(self._folder / (stream + model.META), content, sync=True)
            entries.append(stream_entry(stream, content))
            size += len(content)
        write_atomically(self._own(model.COLLECTION), ledger.collection_text(entries), sync=True)
        return size

    def _finish(self) -> None:
        self._own(model.RESERVE).unlink(missing_ok=True)
        for file in self._files:
            # A failed or interrupted write may have reached only some channels.
            file.truncate(self.samples * WRITTEN_SAMPLE_BYTES[self._datatype])
            os.fsync(file.fileno())
        self._ledger.trim(self.samples)
        self._save(self._ledger, model.CLOSED if self._failure is None else model.WRITE_FAILED)
        if self._journal is not None:
            self._journal.close()
            self._own(model.JOURNAL).unlink(missing_ok=True)
