"""What a capture of a sequence tells its operator. It runs on the radio."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from skysounder.radio import SoundingFacts


def opening_lines(facts: "SoundingFacts") -> list[str]:
    """How it records, and what the user will be able to see."""
    how = "as a stream"
    if facts.burst_interval_s:
        how = f"one burst every {facts.burst_interval_s:.3g} s" + f", as {facts.reason}" * bool(facts.reason)
    resolution_ns, period_us = round(facts.resolution_ns, 1), round(facts.longest_echo_ns / 1e3, 2)
    return [
        f"{facts.waveform}, at {facts.sample_rate_hz / 1e6:g} MS/s, {how}",
        f"resolution {resolution_ns:g} ns; echoes up to {period_us:g} us, in a sure order up to "
        f"{round(period_us / 2, 2):g} us",
    ]
