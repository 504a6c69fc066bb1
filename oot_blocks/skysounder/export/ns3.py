"""One channel as the defaults of ns-3's loss models, in the text that its ConfigStore loads."""

from dataclasses import replace

from skysounder.cautions import Caution
from skysounder.errors import InputError
from skysounder.simulation.channel_file import STEADY_DB, Branch, ChannelModel
from skysounder.units import from_db

NS3_FORMAT = "skysounder-ns3/1"


def _settings(branch: Branch) -> tuple[dict[str, str], list[str]]:
    """Each attribute's value, and what they hold in words."""
    values: dict[str, str] = {}
    holds = []
    if "loss" not in branch.assumed:
        values |= {
            "LogDistancePropagationLossModel::Exponent": f"{branch.exponent:.8g}",
            "LogDistancePropagationLossModel::ReferenceDistance": "1",
            "LogDistancePropagationLossModel::ReferenceLoss": f"{branch.intercept_db:.8g}",
        }
        assumed = " (assumed)" * ("exponent" in branch.assumed)
        holds.append(
            f"LogDistance: {branch.intercept_db:.2f} dB at 1 m, exponent {branch.exponent:.2f}{assumed}"
        )
    if "shadowing" not in branch.assumed:
        variable = f"ns3::NormalRandomVariable[Mean=0|Variance={branch.sigma_db**2:.8g}]"
        values["RandomPropagationLossModel::Variable"] = variable
        holds.append(f"Random: shadowing of {branch.sigma_db:.2f} dB")
    if branch.k_db < STEADY_DB:
        k = from_db(branch.k_db)
        m = (k + 1) ** 2 / (2 * k + 1)
        values |= {f"NakagamiPropagationLossModel::m{zone}": f"{m:.8g}" for zone in range(3)}
        holds.append(f"Nakagami: m of {m:.2f}, which gives the power the variance of the channel's K")
    return values, holds


def ns3_text(model: ChannelModel, branch: Branch) -> tuple[str, list[str], list[str], list[Caution]]:
    """The file, what it holds, what it lacks, and what it assumes."""
    values, holds = _settings(branch)
    if not values:
        raise InputError(
            f"{model.source}: has no loss, shadowing or K of the whole band, which are all that ns-3 takes",
            remedy="export a survey or a campaign, or take taps to Sionna",
        )
    titles = {"LogDistance": "loss against distance", "Random": "shadowing", "Nakagami": "fading"}
    lacks = [
        f"{what}, which was not measured: leave out {name}PropagationLossModel"
        for name, what in titles.items()
        if not any(key.startswith(name) for key in values)
    ]
    lacks += [
        "correlation in space and time, and so the Doppler spread: ns-3 draws afresh for each packet",
        "XPD and the correlation between antennas: one file is one channel",
        "taps, intervals, and the Rice law itself, for which Nakagami's stands in",
    ]
    if max(branch.excess_curve.shape[1], branch.k_curve.shape[1]) > 1 or branch.away_curve[1].any():
        lacks.append("how the loss and K change with elevation and heading")
    notes = [f"{NS3_FORMAT}: channel {branch.number} {branch.link}".strip() + ", simulated" * model.simulated]
    if "range_m" in model.ranges:
        low_m, high_m = model.ranges["range_m"]
        notes.append(f"Measured from {low_m:.1f} to {high_m:.1f} m. ns-3 does not warn outside that.")
    notes += ["Not calibrated: the loss is anchored to free space at 1 m."] * model.anchored
    notes += [*(f"Holds {line}" for line in holds), *(f"Lacks {line}" for line in lacks)]
    lines = [
        *(f"# {' '.join(note.split())}" for note in notes),
        *(f'default ns3::{k} "{v}"' for k, v in values.items()),
    ]
    # Of all else that a player would assume, nothing is written here.
    kept = {"exponent", "intercept", "k_unplayed", *["k"] * (branch.k_db < STEADY_DB)}
    assumed = {topic: text for topic, text in branch.assumed.items() if topic in kept}
    if model.anchored and "carrier" in model.assumed and "loss" not in branch.assumed:
        assumed["carrier"] = model.assumed["carrier"]
    alone = replace(model, branches=[replace(branch, assumed={})], assumed=assumed)
    return "\n".join(lines) + "\n", holds, lacks, alone.cautions()
