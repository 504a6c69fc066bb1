"""Impulse responses drawn from a channel, as the arrays of Sionna's ``CIRDataset``."""

import io
import math

import numpy as np

from skysounder.checks import whole, within
from skysounder.errors import InputError
from skysounder.simulation.channel_draws import TapFading, shadowing_db
from skysounder.simulation.channel_file import ChannelModel, middle_m

SIONNA_FORMAT = "skysounder-sionna/1"
SIONNA_MARK = SIONNA_FORMAT.encode("utf-32-le").decode("ascii")  # as NumPy stores text
SIONNA_LACKS = (
    "the flight: each example is a draw of its own, with no Doppler shift and fresh shadowing",
    "the loss within a, whose first antenna has a mean power of 1: apply loss_db yourself",
    "angles of arrival and the phases between antennas, which are random",
    "the intervals",
)
MAX_GAINS = 1 << 25
_SAME_NS = 0.5
_FADES_APART = 5  # so many times the scatter's coherence time pass between examples


def _paths(delays_ns: list[np.ndarray]) -> tuple[list[float], list[list[int]]]:
    """Sionna's antennas share their delays. Returns those, and the place of each channel's taps."""
    shared: list[float] = []
    places: list[list[int]] = []
    for own in delays_ns:
        places.append([])
        for delay_ns in own:
            near = (
                n for n, at in enumerate(shared) if abs(at - delay_ns) <= _SAME_NS and n not in places[-1]
            )
            places[-1].append(next(near, len(shared)))
            shared += [delay_ns] * (places[-1][-1] == len(shared))
    return shared, places


def sionna_arrays(
    model: ChannelModel,
    examples: int = 1000,
    time_steps: int = 14,
    sample_rate_hz: float = 14e3,
    seed: int = 0,
) -> dict[str, np.ndarray]:
    """Each example lies at a random place within the ranges, and faces a random way."""
    examples, steps = (
        whole("--examples", examples, 1, 100_000),
        whole("--time-steps", time_steps, 1, MAX_GAINS),
    )
    spreads_hz = [branch.scatter_spread_hz for branch in model.branches]
    rate_hz = float(within("--rate", sample_rate_hz, max(2 * math.sqrt(3) * max(spreads_hz), 1), 1e10, "Hz"))
    of_fading, of_places = np.random.SeedSequence(whole("--seed", seed, 0, 2**53)).spawn(2)
    fading, rng = TapFading(model, rate_hz, of_fading), np.random.default_rng(of_places)
    delays_ns, places = _paths(fading.delays_ns)
    shape = examples, 1, len(places), 1, 1, len(delays_ns), steps
    if math.prod(shape) > MAX_GAINS:
        raise InputError(
            f"{math.prod(shape)} gains are over the limit of {MAX_GAINS}",
            remedy="lower --examples or --time-steps",
        )
    ends_m = model.ranges.get("range_m", [middle_m({})] * 2)
    range_m = np.exp(rng.uniform(math.log(ends_m[0]), math.log(ends_m[1]), examples))
    elevation_deg = rng.uniform(*model.ranges.get("elevation_deg", (0, 0)), examples)
    turned = np.sin(rng.uniform(0, np.pi, examples)) ** 2
    loss_db = shadowing_db(model.branches, rng.standard_normal((len(places), examples)))
    loss_db += [branch.loss_db(range_m, elevation_deg, turned) for branch in model.branches]
    a, sizes = np.zeros(shape, np.complex64), 10 ** ((loss_db[0] - loss_db) / 20)
    for example in range(examples):
        gains = fading.take(np.full(steps, elevation_deg[example]))
        for antenna, phases in enumerate(fading.phases(rng)):
            a[example, 0, antenna, 0, 0, places[antenna]] = sizes[antenna, example] * phases * gains[antenna]
        fading.skip(math.ceil(_FADES_APART * rate_hz / max(min(spreads_hz), 1e-3 * max(spreads_hz), 1e-3)))
    arrays = {
        "format": np.array(SIONNA_FORMAT),
        "simulated": np.array(model.simulated),
        "a": a,
        "tau": np.tile(np.multiply(delays_ns, 1e-9), (examples, 1, 1, 1)).astype(np.float32),
        "sample_rate_hz": np.array(rate_hz),
    }
    if "carrier" not in model.assumed:
        arrays["frequency_hz"] = np.array(model.frequency_hz)
    if "range_m" in model.ranges:
        arrays |= {"range_m": range_m, "elevation_deg": elevation_deg}
    if "loss" not in model.branches[0].assumed:
        arrays |= {"loss_db": loss_db[0], "calibrated": np.array(not model.anchored)}
    return arrays


def npz_bytes(arrays: dict[str, np.ndarray]) -> bytes:
    """Uncompressed and with the format first, by which an earlier export is known."""
    content = io.BytesIO()
    np.savez(content, **arrays)  # type: ignore[arg-type,unused-ignore]
    return content.getvalue()
