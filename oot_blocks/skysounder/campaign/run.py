"""Run a campaign: reuse what has not changed, measure the rest, and fit the models."""

from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from pathlib import Path

from skysounder.campaign.advice import slips
from skysounder.campaign.against_plan import facing_deg
from skysounder.campaign.cache import Cache
from skysounder.campaign.description import Campaign, Flight, load_campaign
from skysounder.campaign.measure import Measured, measure_flight
from skysounder.campaign.records import FlightResult
from skysounder.campaign.result import CampaignResult
from skysounder.campaign.scheduling import run_locally, run_on_cluster
from skysounder.cautions import Caution, collecting, lines, split_by, warn
from skysounder.errors import InputError
from skysounder.flight import read_effective_pattern
from skysounder.missions.plan import FlightPlan
from skysounder.missions.plan_file import read_plan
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
    campaign = campaign if isinstance(campaign, Campaign) else load_campaign(campaign)
    with collecting() as heard:
        pattern = None if campaign.pattern is None else read_effective_pattern(campaign.pattern)
        plan = _plan_of(campaign)
    if plan:
        flights = (replace(flight, facing_deg=facing_deg(plan)) for flight in campaign.flights)
        campaign = replace(campaign, flights=tuple(flights))
    cache = None if cache_dir is None else Cache(Path(cache_dir))
    results, reused = measure_flights(
        campaign,
        measure_flight,
        FlightResult,
        cache,
        fresh=fresh,
        jobs=jobs,
        scheduler=scheduler,
        progress=progress,
    )
    whole = CampaignResult(
        campaign, list(results.values()), reused, pattern=pattern, cautions=heard, _plan=plan
    )
    for name, caution in slips(whole.readings):
        results[name].warnings.append(str(caution))
        results[name].cautions.append(caution)
        warn(caution)
    return whole


def _plan_of(campaign: Campaign) -> FlightPlan | None:
    """A plan of hovers. The results hold without it, so one that cannot be read costs only the comparison."""
    if campaign.plan is None:
        return None
    try:
        plan = read_plan(campaign.plan)
    except (InputError, OSError) as error:
        cause = error.cause if isinstance(error, InputError) else f"{campaign.plan}: {error.strerror}"
        text = f"{cause}, so no hover is known to be missing"
        warn(Caution("plan_unread", text, "put the plan's plan.json where the campaign file names it"))
        return None
    return plan if plan.hovers else None


def measure_flights(
    campaign: Campaign,
    measure: Callable[[Flight], tuple[Measured, dict[str, str]]],
    kind: type[Measured],
    cache: Cache | None,
    *,
    fresh: bool,
    jobs: int | None,
    scheduler: str | None,
    progress: Callable[[Measured], object] | None,
) -> tuple[dict[str, Measured], list[str]]:
    """Each flight's result by name, in the file's order, and the names of those that came from the cache."""
    if jobs is not None and not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"cannot run {jobs} jobs; give 1 to {MAX_JOBS}")
    results: dict[str, Measured] = {}
    said: set[Caution] = set()

    def accept(result: Measured) -> None:
        results[result.name] = result
        warned_of, _assumptions = split_by(result.cautions, result.warnings)
        for caution in warned_of:
            if caution not in said:
                said.add(caution)
                warn(caution)
        if progress:
            progress(result)

    # No measurement depends on a tag.
    flights = [replace(flight, tags={}) for flight in campaign.flights]
    for flight in flights if cache and not fresh else ():
        if cache and (kept := cache.load(flight, kind)):
            accept(kept)
    reused = list(results)

    pending = [flight for flight in flights if flight.name not in results]
    jobs = min(jobs or _jobs_for(pending), len(pending))
    for flight, result, inputs in _measured(measure, kind, pending, jobs, scheduler):
        # PX4's topics also come from the files beside the log, which may be added later.
        if cache and not result.failure and result.log_kind != "px4_csv":
            cache.store(flight, inputs, _lasting(result))
        accept(result)
    if cache and not any(result.failure for result in results.values()):
        cache.keep_only(flights)
    return {flight.name: results[flight.name] for flight in campaign.flights}, reused


def _lasting(result: FlightResult) -> FlightResult:
    """Without the caution that concerned this run alone."""
    passing = [caution for caution in result.cautions if caution.code == "numba_failed"]
    return replace(
        result,
        cautions=[caution for caution in result.cautions if caution not in passing],
        warnings=[line for line in result.warnings if line not in lines(passing)],
    )


def _measured(
    measure: Callable[[Flight], tuple[Measured, dict[str, str]]],
    kind: type[Measured],
    flights: list[Flight],
    jobs: int,
    scheduler: str | None,
) -> Iterator[tuple[Flight, Measured, dict[str, str]]]:
    if not flights:
        return
    if scheduler is None:
        outcomes = run_locally(measure, flights, jobs)
    else:
        outcomes = run_on_cluster(measure, flights, scheduler)
    for index, outcome in outcomes:
        flight = flights[index]
        if isinstance(outcome, Exception):
            died = isinstance(outcome, BrokenProcessPool | MemoryError)
            cause = "its process died, perhaps for lack of memory" if died else f"{outcome!r:.300}"
            failure = f"{flight.recording}: could not be measured ({cause}); try 'skysounder analyze' on it"
            yield flight, kind(name=flight.name, failure=failure), {}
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
