"""Find a run's inputs, copy them, and measure the copies to see that they give the same results."""

import json
import re
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from skysounder.analysis.inputs import INPUTS_FILE, read_inputs
from skysounder.campaign import load_campaign
from skysounder.campaign.description import campaign_in
from skysounder.campaign.document import with_paths
from skysounder.campaign.result import AGAIN_FOLDER
from skysounder.cautions import Caution, held_back
from skysounder.errors import InputError
from skysounder.export.dataset.comparing import differences
from skysounder.export.dataset.credit import Credit
from skysounder.export.dataset.flights import Flights
from skysounder.export.dataset.folder import Shelf, filling, refuse_unless_empty, write_hashes
from skysounder.export.dataset.readme import NOT_HIDDEN, contents, readme
from skysounder.export.dataset.sounding import MultipathRun
from skysounder.export.source import ResultsFolder, open_results
from skysounder.tables import parse_yaml

_ABSTRACTS = {
    "campaign": "Radio links of a hovering drone",
    "survey": "Radio links along a drone's route",
    "multipath": "A radio channel, sounded for its echoes",
}


@dataclass(frozen=True)
class Written:
    holds: list[str]
    lacks: list[str]
    cautions: list[Caution]


def _source(results: ResultsFolder, campaign: Path | None, hide_place: bool) -> Flights | MultipathRun:
    again = f"run 'skysounder {results.command}' again"
    if campaign is not None:
        if results.command == "multipath":
            raise InputError("a multipath run has no campaign file", remedy="leave out --campaign")
        loaded, summary = load_campaign(campaign), results.summary
        if [flight.name for flight in loaded.flights] != [flight["name"] for flight in summary["flights"]]:
            remedy = f"give the file that they were made from, or {again}"
            raise InputError(f"{campaign}: has other flights than the results", remedy=remedy)
        return Flights(loaded.grouped_by(summary.get("group_by", ())), results, hide_place=hide_place)
    named = "" if results.command == "multipath" else "name the campaign file with --campaign FILE, or "
    if (inputs := read_inputs(results.path)) is None:
        cause = f"has no {INPUTS_FILE} to say what it was made from, as in earlier releases"
        raise InputError(f"{results.path}: {cause}", remedy=named + again)
    for path, change in inputs.changes().items():
        remedy = f"put it back, or {named * (change == 'is missing')}{again}"
        raise InputError(f"{path}: {change} since the results were made", remedy=remedy)
    if results.command == "multipath":
        return MultipathRun(inputs)
    stored = parse_yaml(json.dumps(inputs.run["campaign"], ensure_ascii=False), results.path / INPUTS_FILE)
    found = with_paths(campaign_in(stored, Path(inputs.run["file"])), inputs.find)
    return Flights(found, results, hide_place=hide_place)


def _lost_doubts(results: ResultsFolder, again: ResultsFolder, names: dict[str, str]) -> list[Caution]:
    raised = {(caution.code, caution.flight) for caution in again.cautions}
    return [
        replace(caution, flight=names.get(caution.flight or ""))
        for caution in results.cautions
        if (caution.flight is None or caution.flight in names)
        and (caution.code, names.get(caution.flight or "")) not in raised
        and re.fullmatch(r"[a-z0-9_]+", caution.code)
        and caution.code != "numba_failed"
    ]


def write_dataset(
    results: ResultsFolder,
    out: Path,
    *,
    authors: str | Sequence[str],
    licence: str | None,
    hide_place: bool,
    campaign: Path | None,
) -> Written:
    credit = Credit.of(authors, licence)
    refuse_unless_empty(out)
    if not (table := results.path / f"{results.main_table}.csv").is_file():
        raise InputError(f"{table}: is missing", remedy=f"run 'skysounder {results.command}' again")
    # The readers' cautions were given with the results, and the README has those that the copies lose.
    with held_back():
        try:
            source = _source(results, campaign, hide_place)
        except (LookupError, TypeError, AttributeError):
            raise InputError(f"{results.path}: is damaged", remedy="make the results again") from None
        with filling(out, source.size_bytes() + 3 * table.stat().st_size) as root:
            source.write(shelf := Shelf(root, credit, hide_place=hide_place))
            source.run(root, again := root / "results")
            shutil.rmtree(again / AGAIN_FOLDER, ignore_errors=True)  # nobody is to fly from a data set
            difference, is_basic = differences(results, again, source.names, moved=hide_place)
            if is_basic and campaign is not None:
                cause = f"its files no longer give these results: {difference}"
                raise InputError(f"{campaign}: {cause}", remedy=f"run 'skysounder {results.command}' again")
            made = "Simulated, not measured: made" if results.simulated else "Measured, and analysed"
            abstract = f"{_ABSTRACTS[results.command]}. {made} with SkySounder."
            doubts = _lost_doubts(results, open_results(again), source.names)
            text = readme(root, source.title, abstract, credit, source.command, doubts, hide_place=hide_place)
            (root / "README.md").write_text(text, encoding="utf-8")
            (root / "CITATION.cff").write_text(credit.citation(source.title, abstract), encoding="utf-8")
            write_hashes(root)
            holds = [*contents(root), "README.md, CITATION.cff and SHA256SUMS"]
    cautions = shelf.cautions + _cautions(credit, difference, source.words if hide_place else None)
    return Written(holds, _lacks(results, source.failed, hide_place), cautions)


def _cautions(credit: Credit, difference: str | None, words: list[str] | None) -> list[Caution]:
    found = []
    if difference:
        text = f"the data set does not give quite the same results: {difference}"
        remedy = "make the results again with this release; if that is no help, quote the data set's own"
        found.append(Caution("not_reproduced", text, remedy))
    unstated = {"author": not credit.authors, "licence": not credit.licence}
    if any(unstated.values()):
        text = f"the data set names no {' and no '.join(key for key in unstated if unstated[key])}"
        found.append(
            Caution("no_credit", text, "before you publish it, export it with --author and --license")
        )
    if words is not None:
        text = f"it still shows {NOT_HIDDEN}" + f"; and your names and tags: {', '.join(words):.400}" * bool(
            words
        )
        found.append(Caution("not_hidden", text, "judge whether those give the place away"))
    return found


def _lacks(results: ResultsFolder, failed: list[str], hide_place: bool) -> list[str]:
    lacks = [f"flight {name}, which gave no results" for name in failed]
    if (results.path / "predicted.csv").exists():
        lacks.append("the route of --predict, and its prediction")
    if hide_place:
        return [*lacks, "the true place, serial numbers, paths, time zones, descriptions and markers"]
    return [*lacks, "what else the original logs and other programs' headers held"]
