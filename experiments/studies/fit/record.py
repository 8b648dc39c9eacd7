"""What run.json holds of a fit. The data are in it, so that it repeats with no other file."""

from typing import NotRequired

from typing_extensions import TypedDict

from experiments.saving.networks import OnGraph
from experiments.saving.records import Record
from ode_reference.options import TimeOptions


class SeriesRecord(TypedDict):
    column: str
    formula: str
    noise: str  # its kind
    share: bool  # whether the formula lies from 0 to 1 whatever the counts
    times: list[float]
    values: list[float]
    periods: list[float] | None  # over which events are counted
    given: list[float] | None  # the noise's sd, size or number tested, unless it is estimated
    levels_at: NotRequired[float]  # how far into a period of events any counts are taken; by default 1, its end
    first_row: NotRequired[str]  # what it was taken to mean


class FitOptions(TimeOptions):
    data: str  # the file's name
    vary: dict[str, tuple[float, float]]
    prior: dict[str, str]
    starts: int | None
    posterior: int
    steps: int
    replicates: int | None


class Chain(TypedDict):
    """Each diagnostic is that of the worst unknown. Release 2, which had another sampler, lacks the last five."""

    walkers: int  # the same as `chains`
    steps: int  # of each chain, with its warm-up
    autocorrelation_time: float
    effective_draws: float  # in the bulk
    r_hat: float
    mixed: bool
    chains: NotRequired[int]
    warm_up: NotRequired[int]
    solves: NotRequired[int]
    tail_effective_draws: NotRequired[float]
    moved_between_modes: NotRequired[bool]


class PosteriorMode(TypedDict):
    values: dict[str, float]  # at its top
    share: float  # of the chains' steps


class Rival(TypedDict):
    estimates: dict[str, float]
    log_likelihood: float


class PosteriorFindings(TypedDict):
    medians: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    chain: Chain
    modes: NotRequired[list[PosteriorMode]]  # the greatest share first


class Findings(TypedDict):
    estimates: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    separate_intervals: NotRequired[dict[str, list[tuple[float, float]]]]  # the pieces of any that has gaps
    rivals: NotRequired[list[Rival]]  # other peaks of the likelihood that the data do not reject
    log_likelihood: float
    sum_of_squares: float
    observations: int
    noise: dict[str, float]  # by column, the sd or size that was estimated
    r0: float | None  # of the well-mixed ODE
    r0_interval: tuple[float, float] | None
    network_r0: NotRequired[float]
    first_rows: NotRequired[list[str]]  # what that of each series was taken to mean
    unidentified: list[str]
    doubts: list[str]
    posterior: PosteriorFindings | None


class FitRecord(Record, OnGraph):
    options: FitOptions
    series: list[SeriesRecord]
    cutoff: float  # how far twice the log-likelihood falls within an interval
    agents: int  # the runs that are drawn over the fit
    findings: Findings
