"""What spoils a channel of a hover. The fits and the list of hovers to fly again both ask here."""

from skysounder.analysis.judging import is_ruined_by_bursts
from skysounder.campaign.records import HoverResult
from skysounder.flight.spoilers import OF_CHANNEL, OF_HOVER


def of_hover(hover: HoverResult) -> list[str]:
    """The flags that spoil all of its channels."""
    return [flag for flag in OF_HOVER if flag in hover.flags]


def of_channel(hover: HoverResult, channel: int) -> list[str]:
    """The flags that spoil one channel. Without a tone the others mean nothing."""
    values = hover.summary.channels[channel]
    found = [f for f in OF_CHANNEL if f in values.flags and (f != "bursty" or is_ruined_by_bursts(values))]
    return found[:1] if {"no_tone", "dc_only"} & set(found) else found
