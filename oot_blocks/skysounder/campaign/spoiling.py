"""What spoils a channel of a hover. The fits and the list of hovers to fly again both ask here."""

from typing import NamedTuple

from skysounder.analysis.judging import is_ruined_by_bursts
from skysounder.campaign.records import HoverResult


class Spoiler(NamedTuple):
    """The fault in a few words, and what to do before the hover is flown again, if that would help."""

    fault: str
    remedy: str | None = None

    @property
    def advice(self) -> str:
        return f"{self.fault}: {self.remedy}" if self.remedy else self.fault


# By flag. The first that applies is the reason that is given.
OF_HOVER = {
    "excluded": Spoiler("excluded in the campaign file"),
    "clock_suspect": Spoiler("the clock offset is suspect"),
    "tilted": Spoiler("the drone leaned", "wait for less wind"),
}
OF_CHANNEL = {
    "no_tone": Spoiler("no tone", "check the transmitter, the cable and the antenna"),
    "dc_only": Spoiler("only a DC offset", "check the transmitter, and tune 1 kHz beside the tone"),
    "clipped": Spoiler("clipped", "lower the receiver's gain"),
    "non_finite": Spoiler("samples are not finite", "check the recorder"),
    "bursty": Spoiler(
        "bursts or drop-outs hit too many windows", "change the frequency, and check the cables"
    ),
    "moving": Spoiler("the level changed as in a fly-by", "hold both ends still"),
    "drifting": Spoiler("the level drifted", "hold the position, and let the radios warm up"),
    "dc_spur": Spoiler("a DC spur caps K", "tune the tone further from the centre"),
}


def of_hover(hover: HoverResult) -> list[str]:
    """The flags that spoil all of its channels."""
    return [flag for flag in OF_HOVER if flag in hover.flags]


def of_channel(hover: HoverResult, channel: int) -> list[str]:
    """The flags that spoil one channel. Without a tone the others mean nothing."""
    values = hover.summary.channels[channel]
    found = [f for f in OF_CHANNEL if f in values.flags and (f != "bursty" or is_ruined_by_bursts(values))]
    return found[:1] if {"no_tone", "dc_only"} & set(found) else found
