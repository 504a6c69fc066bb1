"""The metadata that the sigmf library makes for a WAV file, which calls I and Q two real channels."""

from skysounder.cautions import Caution, warn
from skysounder.recording.foreign.wav import is_wav, open_wav
from skysounder.recording.metadata import text, whole
from skysounder.recording.stream import Hints, Stream

_CONVERTER = "Official SigMF WAV converter"


def mend_converted_wav(stream: Stream, hints: Hints) -> bool:
    """Have such a stream describe I/Q, and say whether its WAV file is cut short. Others stay as they are."""
    fields, captures = stream.metadata["global"], stream.metadata["captures"]
    name = text(fields, "core:datatype").strip().lower()
    if not name.startswith("r"):
        return False
    is_converted, is_in_wav = fields.get("core:recorder") == _CONVERTER, is_wav(stream.data.read(0, 12))
    tracks = whole(fields, "core:num_channels", stream.label) or 1
    if tracks % 2 or not (is_converted or is_in_wav):
        return False
    # The converter's date is when the WAV file last changed: the end of the recording, or a later copy.
    had_date = is_converted and any([capture.pop("core:datetime", None) for capture in captures])  # noqa: C419
    # It also calls 8-bit samples signed, which in WAV they are not.
    fields |= {"core:datatype": "cu8" if name == "ri8" else f"c{name[1:]}", "core:num_channels": tracks // 2}
    cut_short = False
    if is_in_wav:
        wav = open_wav(stream.data, hints)
        (own,), cut_short = wav.streams, wav.cut_short
        stream.data, stream.datatype = own.data, own.datatype
        fields |= {key: own.metadata["global"][key] for key in ("core:datatype", "core:num_channels")}
        fields.pop("core:trailing_bytes", None)
        for capture in captures:
            capture.pop("core:header_bytes", None)
        for header in own.metadata["captures"]:
            captures[:1] = [header | (captures[0] if captures else {})]
    if had_date and "core:datetime" not in captures[0]:
        warn(
            Caution(
                "no_date",
                f"{stream.label}: its date is when the WAV file last changed, not its start, so times are "
                "relative",
                "give a campaign the flight's start_utc, or correct core:datetime and remove core:recorder",
            )
        )
    return cut_short
