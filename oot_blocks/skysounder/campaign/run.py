"""Run a campaign: reuse what has not changed, measure the rest, and fit the models."""

from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from pathlib import Path

from skysounder.campaign.advice import slips
from skysounder.campaign.cache import Cache
from skysounder.campaign.description import Campaign, Flight, load_campaign
from skysounder.campaign.measure import measure_flight
from skysounder.campaign.records import FlightResult
from skysounder.campaign.result import CampaignResult
from skysounder.campaign.scheduling import run_locally, run_on_cluster
from skysounder.cautions import Caution, collecting, lines, split_by, warn
from skysounder.errors import InputError
from skysounder.flight import read_effective_pattern
from skysounder.threads import usable_cores

MAX_JOBS = 256
# Starting a process costs about as much as measuring this many bytes.
_BYTES_PER_JOB = 256 << 20


def run_campaign(
    campaign: Campaign | str | Path,
    *,
    cache_dir: str | Path | None = None,
    fresh: bool = False,
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: Callable[[FlightResult], object] | None = None,
) -> CampaignResult:
    """Measure every flight. One that fails is listed in the result, and costs no other.

    Parameters
    ----------
    campaign : Campaign or path
        A campaign file, or what `load_campaign` made of one.
    cache_dir : str or path, optional
        Each flight is kept here as it finishes, and reused while nothing has changed. By default nothing is
        kept.
    fresh : bool
        Measure every flight again, whatever the cache holds.
    jobs : int or None
        How many processes, from 1 to 256. ``None`` chooses by the cores and the size of the recordings. A
        script that uses several needs the usual ``if __name__ == "__main__"`` guard.
    scheduler : str, optional
        The address of a Dask cluster whose workers see the same paths. It takes the place of ``jobs``.
    progress : callable, optional
        Gets each `FlightResult` when it is done.

    Returns
    -------
    CampaignResult
        Its `CampaignResult.write` saves the tables.

    Raises
    ------
    InputError
        If ``jobs`` is out of range, the campaign or pattern file cannot be used, or the cluster does not
        answer, has no workers or runs another version.
    MissingDependencyError
        If a scheduler is given and Dask is not installed.
    """
    if jobs is not None and not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"cannot run {jobs} jobs; give 1 to {MAX_JOBS}")
    campaign = campaign if isinstance(campaign, Campaign) else load_campaign(campaign)
    with collecting() as of_pattern:
        pattern = None if campaign.pattern is None else read_effective_pattern(campaign.pattern)
    cache = None if cache_dir is None else Cache(Path(cache_dir))
    results: dict[str, FlightResult] = {}
    said: set[Caution] = set()

    def accept(result: FlightResult) -> None:
        results[result.name] = result
        warned_of, _assumptions = split_by(result.cautions, result.warnings)
        for caution in warned_of:
            if caution not in said:
                said.add(caution)
                warn(caution)
        if progress:
            progress(result)

    for flight in campaign.flights if cache and not fresh else ():
        if cache and (kept := cache.load(flight, FlightResult)):
            accept(kept)
    reused = list(results)

    pending = [flight for flight in campaign.flights if flight.name not in results]
    jobs = min(jobs or _jobs_for(pending), len(pending))
    for flight, result, inputs in _measured(pending, jobs, scheduler):
        # PX4's topics also come from the files beside the log, which may be added later.
        if cache and not result.failure and result.log_kind != "px4_csv":
            cache.store(flight, inputs, _lasting(result))
        accept(result)
    if cache and not any(result.failure for result in results.values()):
        cache.keep_only(campaign.flights)
    whole = CampaignResult(
        campaign,
        [results[flight.name] for flight in campaign.flights],
        reused,
        pattern=pattern,
        cautions=of_pattern,
    )
    for name, caution in slips(whole.readings):
        results[name].warnings.append(str(caution))
        results[name].cautions.append(caution)
        warn(caution)
    return whole


def _lasting(result: FlightResult) -> FlightResult:
    """Without the caution that concerned this run alone."""
    passing = [caution for caution in result.cautions if caution.code == "numba_failed"]
    return replace(
        result,
        cautions=[caution for caution in result.cautions if caution not in passing],
        warnings=[line for line in result.warnings if line not in lines(passing)],
    )


def _measured(
    flights: list[Flight], jobs: int, scheduler: str | None
) -> Iterator[tuple[Flight, FlightResult, dict[str, str]]]:
    if not flights:
        return
    if scheduler is None:
        outcomes = run_locally(measure_flight, flights, jobs)
    else:
        outcomes = run_on_cluster(measure_flight, flights, scheduler)
    for index, outcome in outcomes:
        flight = flights[index]
        if isinstance(outcome, Exception):
            died = isinstance(outcome, BrokenProcessPool | MemoryError)
            cause = "its process died, perhaps for lack of memory" if died else f"{outcome!r:.300}"
            failure = f"{flight.recording}: could not be measured ({cause}); try 'skysounder analyze' on it"
            yield flight, FlightResult(name=flight.name, failure=failure), {}
        else:
            yield flight, *outcome


def _jobs_for(flights: list[Flight]) -> int:
    return max(
        1, min(usable_cores(), sum(_rough_bytes(flight.recording) for flight in flights) // _BYTES_PER_JOB)
    )


def _rough_bytes(recording: Path) -> int:
    """The size of the files that share the recording's stem, without opening it."""
    try:
        folder, stem = (recording, "") if recording.is_dir() else (recording.parent, recording.stem)
        return sum(path.stat().st_size for path in folder.iterdir() if path.name.startswith(stem))
    except OSError:
        return 0
