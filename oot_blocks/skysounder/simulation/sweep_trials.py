"""How much each selector loses against an oracle, over many simulated hovers."""

from dataclasses import replace

import numpy as np

from skysounder.beams import METHODS, Sweep, compare
from skysounder.checks import one_of, whole
from skysounder.models.hover import HoverStatistics
from skysounder.models.hover_loss import End, HoverLink
from skysounder.simulation.sweep import SimulatedLink

CASES = ("aligned", "offsets", "mismatch")
LOG_S = 120.0
LOG_RATE_HZ = 11.0
FAST_SWEEP_S = 0.03


def observe(simulated: SimulatedLink, *, slow: bool) -> tuple[Sweep, HoverLink]:
    """All that a selector may know of one hover: a sweep with positions, and the link as the log shows it.

    The log lasts two minutes at 11 Hz. A slow sweep spans it; a fast one follows it and takes its last fix.
    """
    log_s = np.arange(round(LOG_S * LOG_RATE_HZ) + 1) / LOG_RATE_HZ
    sweep, log_m = simulated.logged_sweep(*((0.0, LOG_S) if slow else (LOG_S, FAST_SWEEP_S)), log_s)
    log_m = log_m - log_m.mean(axis=0)
    sweep_s = np.arange(len(sweep)) * LOG_S / len(sweep) if slow else np.full(len(sweep), LOG_S)
    displacement_m = np.column_stack([np.interp(sweep_s, log_s, axis) for axis in log_m.T])
    seen = HoverLink(simulated.truth.distance_m, End(HoverStatistics(*log_m.std(axis=0))))
    return replace(sweep, displacement_m=displacement_m), seen


def regrets(
    hover: HoverStatistics, *, slow: bool, case: str = "offsets", trials: int = 200, seed: int = 0
) -> dict[str, np.ndarray]:
    """Each method's regret in dB at each trial, and under ``oracle`` the oracle's mean hover loss.

    The drone hovers 6 m from a fixed receiver. ``case`` is ``aligned``, ``offsets`` (unknown mounting
    offsets) or ``mismatch`` (offsets, and other arrays than the selectors assume).
    """
    one_of("the case", case, CASES)
    results = []
    for trial in range(whole("the number of trials", trials, 1, 1_000_000)):
        simulated = SimulatedLink(
            HoverLink(6.0, End(hover)),
            offsets_deg=(0.0, 0.0) if case == "aligned" else None,
            mismatch=case == "mismatch",
            seed=(seed, trial),
        )
        choices = compare(*observe(simulated, slow=slow)).values()
        regret_db = simulated.regret_db([c.tx_beam for c in choices], [c.rx_beam for c in choices])
        results.append([simulated.mean_hover_loss_db(*simulated.oracle()), *regret_db])
    return dict(zip(("oracle", *METHODS), np.array(results).T, strict=True))
