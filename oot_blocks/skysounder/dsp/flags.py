"""Reasons to doubt a window or a summary."""

import enum
import functools

from skysounder.cautions import Caution, sentence


class Flag(enum.IntFlag):
    """One bit per reason. In files and messages a flag goes by its name in lower case."""

    NO_TONE = 1
    NOISE_LIMITED = 2
    CLIPPED = 4
    GAP = 8
    DC_SPUR = 16
    MODULATED = 32
    DRIFTING = 64
    NON_FINITE = 128
    TRUNCATED = 256
    BURSTY = 512
    MOVING = 1024
    DIFFUSE = 2048


# A raised flag is also a caution, with the flag's name as its code.
FLAG_CAUTIONS = {
    caution.code: caution
    for caution in (
        Caution(
            "no_tone",
            "no tone stands above the noise in over a tenth of the windows, so K describes the noise "
            "and XPD is only a bound",
            "check the cable, the antenna and the transmitter",
        ),
        Caution(
            "noise_limited",
            "the receiver's noise explains the envelope's scatter, so the measured K is about the "
            "SNR and the channel's K is only known to exceed the lower bound",
            "report that bound, or raise the power",
        ),
        Caution(
            "clipped",
            "I or Q reached its limit, which flattens fades and makes K read high",
            "lower the gain",
        ),
        Caution(
            "gap",
            "samples were lost; no window spans the loss, and later times allow for it",
            "if it happens often, close other programs or use a faster disk",
        ),
        Caution(
            "dc_spur",
            "a line at 0 Hz stands beside the tone and beats with it, which makes K read low",
            "tune the tone further from the centre",
        ),
        Caution(
            "modulated",
            "the envelope varies periodically, through propellers or a second signal in the band; "
            "that counts as scatter and makes K read low",
            "look at the spectra, and move the antenna or change the frequency",
        ),
        Caution(
            "drifting",
            "the level drifts or steps during the record, which makes the pooled K read low",
            "measure a steady part, or use the median of the windows",
        ),
        Caution(
            "non_finite",
            "some windows hold NaN, infinite or impossibly large samples; they are left out of the summary",
            "check the recorder and the datatype",
        ),
        Caution(
            "truncated",
            "the data ends early or its channels differ in length; the whole samples common to all were used",
            "check that the copy is whole",
        ),
        Caution(
            "bursty",
            "bursts of interference, spikes or drop-outs spoil some windows, in which K reads low and the "
            "correlation high",
            "change the frequency, and check the cables and the drone's own radios",
        ),
        Caution(
            "moving",
            "the level changes slowly and widely, as when a drone flies past, so the pooled values mix "
            "places and K reads low",
            "measure a part in which both ends held still, or use the windows",
        ),
        Caution(
            "diffuse",
            "a sequence's echoes are more than a few paths, so their delays come from the profile",
            "use the profile or the tapped delay line, and not the list of paths",
        ),
    )
}
FLAG_MEANINGS = {name: sentence(caution) for name, caution in FLAG_CAUTIONS.items()}


@functools.cache
def _names(bits: int) -> tuple[str, ...]:
    return tuple(name.lower() for name, flag in Flag.__members__.items() if bits & flag)


def flag_names(bits: int) -> list[str]:
    """The names of the flags that are set in ``bits``.

    Parameters
    ----------
    bits : int
        Bits of `Flag`, such as one entry of ``Windows.flags``.

    Returns
    -------
    list of str
        In lower case, from the lowest bit up.
    """
    return list(_names(int(bits)))
