"""The inputs of a multipath run, and the command that measures their copies."""

from pathlib import Path
from typing import Any

from skysounder.analysis import measure_multipath
from skysounder.analysis.inputs import Inputs
from skysounder.export.dataset.folder import Shelf
from skysounder.export.dataset.recordings import size_bytes
from skysounder.recording import open_recording
from skysounder.recording.sounding import open_period


class MultipathRun:
    """Has the methods of `Flights`. There is no flight, so a command line stands for the campaign file."""

    def __init__(self, inputs: Inputs) -> None:
        self.title = "Multipath sounding"
        self.names: dict[str, str] = {}
        self.failed: list[str] = []
        self.words: list[str] = []
        run = inputs.run
        self._settings: dict[str, Any] = dict(run["settings"])
        self._recordings = {
            key: open_recording(list(map(inputs.find, run[key]["files"])), **run[key]["options"])
            for key in ("recording", "reference")
            if run[key]
        }
        if run["waveform_file"]:
            self._recordings["waveform"] = open_period(inputs.find(run["waveform_file"]))
        self._files: dict[str, Path] = {}

    @property
    def command(self) -> list[str]:
        words = ["multipath", self._files["recording"].as_posix()]
        for key, value in (self._settings | self._files).items():
            if key != "recording":
                flag = "--" + {"duration_s": "duration"}.get(key, key).replace("_", "-")
                words += [flag, *map(str, value if isinstance(value, list) else [value])]
        return words

    def size_bytes(self) -> int:
        return sum(map(size_bytes, self._recordings.values()))

    def write(self, shelf: Shelf) -> None:
        self._files = {key: shelf.recording(key, recording) for key, recording in self._recordings.items()}

    def run(self, root: Path, out: Path) -> None:
        out.mkdir()
        given: dict[str, Any] = self._settings | {key: root / path for key, path in self._files.items()}
        measure_multipath(tables=out, **given).write(out)
