"""The channel file: what a run measured, and what it did not, in YAML that a person can read."""

import math
from typing import Any

import numpy as np
import yaml

from skysounder.cautions import Caution, collecting
from skysounder.errors import InputError
from skysounder.export.fitted.campaign import channel_of_campaign
from skysounder.export.fitted.multipath import channel_of_multipath
from skysounder.export.fitted.rows import Entries
from skysounder.export.fitted.survey import channel_of_survey
from skysounder.export.source import ResultsFolder
from skysounder.simulation.channel_file import CHANNEL_FORMAT, anchored_loss
from skysounder.writing import SUMMARY_FILE, legible

_FITTED = {"campaign": channel_of_campaign, "survey": channel_of_survey, "multipath": channel_of_multipath}
# These are about a map, a plan or a rotational fit, which a channel does not use.
_BESIDE_THE_POINT = frozenset(
    [
        "map_no_better",
        "bands_widened",
        "transmitter_moves",
        "rows_not_predicted",
        "pattern_from_orbit",
        "extrapolated",
        "few_pairs",
        "fly_again",
        "not_planned",
        "plan_unread",
        "no_mission",
        "flights_differ",
    ]
)
_MOST_CAUTIONS = 40
_HEAD = """\
# A radio channel, from `skysounder export`.{simulated}
# What is absent was not measured. Intervals are of 95 %.
# loss = intercept_db + 10 exponent log10(range / reference_m), where reference_m is 1 unless it is given.
# by_elevation adds excess_db to that, and away_db when the receiver faces away from the transmitter.
# Where two keys say the same, the finer is played: taps before by_elevation before k_db,
# scatter_spread_hz before doppler_spread_hz, and the two losses before xpd_db.
"""
_NO_GEOMETRY = "a multipath run has no flight log"


def _tidy(value: Any, key: str = "") -> Any:
    """In YAML's own types, rounded, and without what is unknown."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        entries = {name: _tidy(item, name) for name, item in value.items()}
        return {name: item for name, item in entries.items() if item not in (None, "", [], {})}
    if isinstance(value, list):
        items = [_tidy(item, key) for item in value]
        return None if None in items else items
    if isinstance(value, float):
        return None if math.isnan(value) else round(value, 5 if key == "exponent" else 3) + 0.0
    return legible(value) if isinstance(value, str) else value


def _lacks_of(own: Entries, command: str) -> dict[str, str]:
    """By what one channel lacks, why."""
    loss, shadowing, lacks = own.get("loss", {}), own.get("shadowing", {}), {}
    if command == "multipath":
        lacks["loss and shadowing"] = _NO_GEOMETRY
        lacks["Doppler spread"] = "that takes a tone"
        if any(not tap.keys() & {"k_db", "k_lower_bound_db"} for tap in own["taps"]):
            lacks["the taps' K"] = "there are too few snapshots, or they span too few fades"
        return lacks
    if "exponent" not in loss:
        lacks["exponent"] = "it was measured at one range"
    if not loss["calibrated"]:
        lacks["the loss's level"] = "the run is not calibrated"
    if not shadowing:
        lacks["shadowing"] = "too few hovers repeat an elevation"
    elif "correlation_distance_m" not in shadowing:
        why = "hovers are too far apart" if command == "campaign" else "the route does not resolve it"
        lacks["correlation distance"] = why
    if "k_db" not in own:
        lacks["K"] = "only a lower bound is known" if "k_lower_bound_db" in own else "the results have none"
    if "doppler" not in own:
        lacks["Doppler spread"] = "the results have none"
    if "taps" not in own:
        lacks["taps"] = "they take a sounding sequence, in a multipath run or in clear hovers"
    return lacks


def _not_measured(document: Entries) -> list[str]:
    channels, command = document["channels"], document["source"]["command"]
    whose: dict[str, list[str]] = {}
    for own in channels:
        for what, why in _lacks_of(own, command).items():
            whose.setdefault(f"{what}|{why}", []).append(str(own["channel"]))
    lines = [
        lack.replace("|", f" of channel {', '.join(numbers)}" * (len(numbers) < len(channels)) + ", since ")
        for lack, numbers in whose.items()
    ]
    alone = "there is no usable pair of channels" if "pair" not in document else "the results have none"
    if "xpd_db" not in document:
        lines.append(f"XPD, since {'only a lower bound is known' if 'xpd_bound_db' in document else alone}")
    if "rho_corrected" not in document:
        lines.append(f"correlation, since {alone}")
    return lines + ["carrier, since none was stated"] * ("frequency_hz" not in document)


def _inherited(results: ResultsFolder, found: Entries) -> list[Caution]:
    """The run's own cautions about what the channel rests on."""
    used, flights = found.pop("used", ()), found["source"].get("flights", ())
    numbers = [own["channel"] for own in found["channels"]]
    return [
        caution
        for caution in results.cautions
        if caution.code not in _BESIDE_THE_POINT
        and caution.flight in (None, *flights)
        and caution.channel in (None, *numbers)
        and (caution.hover is None or (caution.flight, caution.hover) in used)
    ]


def channel_document(results: ResultsFolder, flights: list[str]) -> tuple[Entries, list[Caution]]:
    """The file's entries, and every doubt about them."""
    try:
        with collecting() as heard:
            found = _FITTED[results.command](results, flights)
        cautions = [*heard, *_inherited(results, found)]
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, StopIteration) as error:
        raise InputError(
            f"{results.path}: its {SUMMARY_FILE} is damaged, or does not fit its tables ({error!r:.60})",
            remedy=f"run 'skysounder {results.command}' again",
        ) from error
    head = {"format": CHANNEL_FORMAT, "name": results.summary.get("name"), "simulated": results.simulated}
    document = _tidy(head | found | {"source": {"command": results.command, **found["source"]}})
    if not all(own.get("loss", {}).get("calibrated", True) for own in document["channels"]):
        cautions.insert(0, anchored_loss())
    lost = sorted(set(document.pop("recorded", ())) - {own["channel"] for own in document["channels"]})
    document["not_measured"] = [f"channel {n}, since too little of it is usable" for n in lost]
    document["not_measured"] += _not_measured(document)
    if kinds := list({caution.code: caution for caution in reversed(cautions)}.values())[::-1]:
        document["cautions"] = [caution.document() for caution in kinds[:_MOST_CAUTIONS]]
    return document, cautions


class _Dumper(yaml.SafeDumper):
    """Numbers in a row, and sentences and mappings one under the other."""

    def represent_list(self, data: Any) -> Any:
        is_row = all(isinstance(item, int | float) for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=is_row)


_Dumper.add_representer(list, _Dumper.represent_list)


def channel_text(document: Entries) -> str:
    body = yaml.dump(document, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=110)
    return _HEAD.format(simulated=" Its source was simulated." * document["simulated"]) + body


def channel_holds(document: Entries) -> list[str]:
    """A line for each channel, and one for the pair."""

    def line(name: str, *parts: tuple[str, Any]) -> list[str]:
        said = [text.format(value) for text, value in parts if value is not None]
        return [f"{name}: {', '.join(said)}"] * bool(said)

    lines = []
    for own in document["channels"]:
        loss = own.get("loss", {})
        lines += line(
            f"channel {own['channel']} {own.get('link', '')}".strip(),
            (f"{{:.2f}} dB at {loss.get('reference_m', 1):g} m", loss.get("intercept_db")),
            ("exponent {:.2f}", loss.get("exponent")),
            ("shadowing {:.2f} dB", own.get("shadowing", {}).get("sigma_db")),
            ("K {:.1f} dB", own.get("k_db")),
            ("K over {:.1f} dB", own.get("k_lower_bound_db")),
            ("Doppler spread {:.1f} Hz", own.get("doppler", {}).get("doppler_spread_hz")),
            ("{} elevations", len(own.get("by_elevation", ())) or None),
            ("{} tap(s)", len(own.get("taps", ())) or None),
        )
    pair = ("XPD {:.2f} dB", document.get("xpd_db")), ("correlation {:.2f}", document.get("rho_corrected"))
    return lines + line("the pair", *pair)
