"""The flags that keep a hover, or a point of a route, out of every fit."""

from typing import NamedTuple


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
    "tone_at_edge": Spoiler("the tone is at the band's edge", "retune the receiver"),
    "non_finite": Spoiler("samples are not finite", "check the recorder"),
    "bursty": Spoiler(
        "bursts or drop-outs hit too many windows", "change the frequency, and check the cables"
    ),
    "moving": Spoiler("the level changed as in a fly-by", "hold both ends still"),
    "drifting": Spoiler("the level drifted", "hold the position, and let the radios warm up"),
    "dc_spur": Spoiler("a DC spur caps K", "tune the tone further from the centre"),
}
# A point without a tone is not spoilt: its loss is at least the limit.
OF_POINT = ("on_ground", "clipped", "tone_at_edge", "bursty", "dropout", "no_level")
