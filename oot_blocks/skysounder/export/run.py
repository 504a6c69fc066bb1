"""`export_results`: one call for every kind of export."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from skysounder.cautions import Caution, collecting
from skysounder.checks import listed
from skysounder.errors import InputError, describe_failure
from skysounder.export.channel import channel_document, channel_holds, channel_text
from skysounder.export.dataset.run import write_dataset
from skysounder.export.mat import MAT_FORMAT, mat_variables
from skysounder.export.mat_file import mat_bytes, valid_names
from skysounder.export.ns3 import NS3_FORMAT, ns3_text
from skysounder.export.sionna import SIONNA_LACKS, SIONNA_MARK, npz_bytes, sionna_arrays
from skysounder.export.source import ResultsFolder, open_results
from skysounder.export.target import file_for, put, sealed
from skysounder.simulation.channel_file import CHANNEL_FORMAT, ChannelModel, channel_model, read_channel
from skysounder.tables import parse_yaml
from skysounder.writing import plain

EXPORT_FORMAT = "skysounder-export/1"
# Each kind, with the options that it takes.
KINDS = {
    "mat": (),
    "channel": ("flights",),
    "ns3": ("flights", "channel"),
    "sionna": ("flights", "examples", "time_steps", "sample_rate_hz", "seed"),
    "dataset": ("authors", "license", "hide_place", "campaign"),
}
_FLAGS = {"flights": "--flight", "sample_rate_hz": "--rate"}


@dataclass
class Export:
    """What `export_results` wrote.

    Attributes
    ----------
    kind : str
        As ``--to`` names it.
    path : Path
        The file or folder.
    simulated : bool
        Whether the results came from simulated input.
    holds, lacks : list of str
        In words: what is in it, and what the run did not measure or this kind cannot carry.
    cautions : list of Caution
        Every reason to doubt it.
    """

    kind: str
    path: Path
    simulated: bool
    holds: list[str]
    lacks: list[str] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)

    def document(self) -> dict[str, Any]:
        """What the command prints with ``--json``.

        Returns
        -------
        dict
            The attributes in JSON's own types, and ``format``.
        """
        return {"format": EXPORT_FORMAT, **plain(self)}


def _to_mat(results: ResultsFolder, out: str | Path) -> Export:
    path = file_for(out, "results.mat", MAT_FORMAT)
    variables = mat_variables(results)
    put(path, mat_bytes(variables, MAT_FORMAT + ", simulated" * results.simulated))
    return Export("mat", path, results.simulated, valid_names(variables))


def export_dataset(
    results: str | Path,
    out: str | Path,
    *,
    authors: str | Sequence[str] = (),
    license: str | None = None,
    hide_place: bool = False,
    campaign: str | Path | None = None,
) -> Export:
    """Write a folder to publish, with all that the results were made from.

    The copies are measured again and held against the results, so it takes as long as a fresh run.

    Parameters
    ----------
    results : str or path
        The folder that a campaign, a survey or a multipath run wrote.
    out : str or path
        A new or empty folder.
    authors : str or sequence of str
        Up to 100, each a person as ``"Family, Given"`` or an organisation.
    license : str, optional
        An SPDX name such as ``"CC-BY-4.0"``, or the address of a licence's text.
    hide_place : bool
        Move every position to a neutral origin, and drop serial numbers, paths and free text.
    campaign : str or path, optional
        The campaign file, for results of an earlier release or inputs that have moved.

    Returns
    -------
    Export
        What was written, and what it lacks.

    Raises
    ------
    InputError
        If an input is missing or has changed, ``out`` is not empty, or its disk has no room. Nothing is then
        left behind.
    """
    try:
        found, file = open_results(results), None if campaign is None else Path(campaign)
        done = write_dataset(
            found, Path(out), authors=authors, licence=license, hide_place=hide_place, campaign=file
        )
    except OSError as error:
        raise InputError(describe_failure(error)) from error
    return Export("dataset", Path(out), found.simulated, done.holds, done.lacks, done.cautions)


def _to_channel(results: ResultsFolder, out: str | Path, flights: Sequence[str] = ()) -> Export:
    path = file_for(out, "channel.yaml", f"format: {CHANNEL_FORMAT}", is_sealed=True)
    document, cautions = channel_document(results, listed(flights))
    put(path, sealed(channel_text(document).encode()))
    holds = channel_holds(document)
    return Export("channel", path, results.simulated, holds, document["not_measured"], cautions)


def _model_of(results: str | Path, flights: Sequence[str]) -> tuple[ChannelModel, list[Caution]]:
    """That of a channel file, or of the one that a run would give, so that every kind says the same."""
    if Path(results).suffix.lower() in (".yaml", ".yml"):
        if flights:
            raise InputError(f"{results}: a channel file has one link", remedy="leave out --flight")
        return read_channel(results), []
    document, cautions = channel_document(open_results(results), listed(flights))
    return channel_model(parse_yaml(channel_text(document), results), str(results)), cautions


def _to_ns3(
    results: str | Path, out: str | Path, flights: Sequence[str] = (), channel: int | None = None
) -> Export:
    path = file_for(out, "ns3.txt", NS3_FORMAT, is_sealed=True)
    model, cautions = _model_of(results, flights)
    branches = {branch.number: branch for branch in model.branches}
    if channel is not None and channel not in branches:
        raise InputError(
            f"{results}: has no usable channel {channel}", remedy=f"give one of {list(branches)}"
        )
    branch = model.branches[0] if channel is None else branches[channel]
    text, holds, lacks, assumed = ns3_text(model, branch)
    put(path, sealed(text.encode()))
    cautions = [caution for caution in cautions if caution.channel in (None, branch.number)]
    return Export("ns3", path, model.simulated, holds, lacks, [*cautions, *assumed])


def _to_sionna(results: str | Path, out: str | Path, flights: Sequence[str] = (), **draws: Any) -> Export:
    path = file_for(out, "sionna.npz", SIONNA_MARK)
    model, cautions = _model_of(results, flights)
    arrays = sionna_arrays(model, **draws)
    put(path, npz_bytes(arrays))
    holds = [f"{name} {list(array.shape)}" if array.ndim else name for name, array in arrays.items()]
    unused = ["loss", "shadowing", "carrier"] * ("loss_db" not in arrays)
    assumed = model.cautions("correlation_distance", *unused)
    return Export("sionna", path, model.simulated, holds, list(SIONNA_LACKS), [*cautions, *assumed])


def _exported(results: str | Path, to: str, out: str | Path, options: dict[str, Any]) -> Export:
    if to in ("ns3", "sionna"):
        return (_to_ns3 if to == "ns3" else _to_sionna)(results, out, **options)
    if to == "channel":
        return _to_channel(open_results(results), out, **options)
    return _to_mat(open_results(results), out)


def export_results(results: str | Path, to: str, out: str | Path, **options: Any) -> Export:
    """Write the results of a campaign, a survey or a multipath run for another program.

    Parameters
    ----------
    results : str or path
        The folder that the run wrote. For ``ns3`` and ``sionna`` it may be a channel file.
    to : str
        ``mat``, ``channel``, ``ns3``, ``sionna``, or ``dataset``, whose options are `export_dataset`'s.
    out : str or path
        The file to write, or a folder for it. Only an earlier export of the same kind is replaced.
    **options
        For a channel, ``flights``: the names of those to use. For ``ns3``, the receiver's ``channel``. For
        ``sionna``: ``examples`` (1000), ``time_steps`` (14), their ``sample_rate_hz`` (14e3) and ``seed``.

    Returns
    -------
    Export
        What was written, and what it lacks.

    Raises
    ------
    InputError
        If the results cannot give this kind, or ``out`` is something else. Nothing is then written.
    """
    if to not in KINDS:
        raise InputError(f"--to is {to!r:.40}", remedy=f"give one of {', '.join(KINDS)}")
    for name in (name for name in options if name not in KINDS[to]):
        flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
        raise InputError(f"{flag} does not apply to --to {to}", remedy="leave it out")
    if to == "dataset":
        return export_dataset(results, out, **options)
    with collecting() as heard:
        try:
            done = _exported(results, to, out, options)
        except OSError as error:
            raise InputError(describe_failure(error)) from error
    done.cautions = list(dict.fromkeys([*heard, *done.cautions]))
    return done
