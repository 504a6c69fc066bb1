"""The samples of one stream, and whether its datatype is to be believed."""

from dataclasses import replace

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.recording import limits
from skysounder.recording.dataset import Dataset, Samples, SplitDataset
from skysounder.recording.datatypes import Datatype, parse_datatype
from skysounder.recording.likely_datatype import SAVE_TEXT_AS_BINARY, TEXT, better_datatype, probe
from skysounder.recording.metadata import whole
from skysounder.recording.model import NAMESPACE
from skysounder.recording.segments import Captures, read_captures
from skysounder.recording.stream import Stream
from skysounder.spelling import option


def _datatype(stream: Stream, given: str | None) -> Datatype:
    fields = stream.metadata["global"]
    name = fields.get("core:datatype") or given
    if name is None:
        raise InputError(
            f"{stream.label}: has no core:datatype; give it with {option('--datatype', 'cf32_le')} or "
            "the like"
        )
    datatype = stream.datatype or parse_datatype(name, stream.label)
    if given is not None and parse_datatype(given, option("--datatype")).name != datatype.name:
        warn(
            Caution(
                "datatype_ignored",
                f"{stream.label}: read as {datatype.name}, as its metadata says, and not as {given}",
                f"leave out {option('--datatype')}, or correct the metadata if it is wrong",
            )
        )
    if datatype.name.startswith("ci32") and whole(fields, "sdrangel:rx_bits", stream.label) == 24:
        warn(
            Caution(
                "scale_inferred",
                f"{stream.label}: full scale is taken as 2^23, inferred from sdrangel:rx_bits",
                "check a known level before you trust absolute ones",
            )
        )
        return replace(datatype, bits=24)
    return datatype


def open_dataset(stream: Stream, captures: Captures, datatype: str | None = None) -> Dataset:
    """The samples of one stream."""
    fields = stream.metadata["global"]
    channels = whole(fields, "core:num_channels", stream.label)
    if channels is not None and not 1 <= channels <= limits.MAX_CHANNELS:
        raise InputError(
            f"{stream.label}: core:num_channels is {channels}; it must be from 1 to {limits.MAX_CHANNELS}"
        )
    trailing_bytes = whole(fields, "core:trailing_bytes", stream.label) or 0
    return Dataset(stream.data, _datatype(stream, datatype), channels or 1, captures.entries, trailing_bytes)


def _doubt_datatype(stream: Stream, dataset: Dataset) -> None:
    """Warn if the bytes look like another datatype than the one that a person or a program gave them."""
    if stream.datatype is not None or f"{NAMESPACE}:format" in stream.metadata["global"]:
        return
    stated = dataset.datatype
    likely = better_datatype(probe(dataset.longest_run(), 16 * dataset.channels), stated, dataset.channels)
    if likely is None:
        return
    if likely == TEXT:
        looks, remedy = "text", SAVE_TEXT_AS_BINARY
    else:
        looks = f"{'floats' if likely.startswith('cf') else 'integers'} of type {likely}"
        is_raw = stream.meta is None
        remedy = f"try {option('--datatype', likely)}" if is_raw else f"correct its metadata to say {likely}"
    text = f"{stream.label}: is read as {stated.name}, but its bytes look like {looks}"
    warn(Caution("datatype_doubtful", f"{text}, so every figure is probably wrong", remedy))


def open_samples(stream: Stream, captures: Captures, datatype: str | None) -> tuple[Samples, Captures]:
    """The samples of any stream, and its captures as they lie among those."""
    dataset = open_dataset(stream, captures, datatype)
    if stream.parts:
        return SplitDataset(stream.parts, dataset.channels), captures
    if captures.claimed_samples > dataset.samples and stream.metadata["global"].get("core:offset"):
        captures = read_captures(stream.metadata, stream.label, dataset.samples)
        dataset = open_dataset(stream, captures, datatype)
    _doubt_datatype(stream, dataset)
    return dataset, captures
