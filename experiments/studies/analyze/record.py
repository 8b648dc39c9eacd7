"""What `analyze` finds. docs/analysis.md explains each key."""

from typing import NotRequired, TypeAlias

from typing_extensions import TypedDict

from experiments.saving.networks import OnGraph
from experiments.saving.records import Record

Matrix: TypeAlias = list[list[float]]


class FormulaRecord(TypedDict):
    text: str
    latex: str
    given: dict[str, float]
    where: dict[str, str]
    where_latex: dict[str, str]


class NextGeneration(TypedDict):
    compartments: list[str]
    F: Matrix
    V: Matrix
    F_formula: NotRequired[list[list[str]]]
    V_formula: NotRequired[list[list[str]]]


class Strain(TypedDict):
    compartments: list[str]
    r0: float


class PrintedRecord(TypedDict):
    formula: str
    where: dict[str, str]
    reason: str
    sensitivity: dict[str, float]


class EquilibriumRecord(TypedDict):
    kind: str
    state: dict[str, float]
    in_shares: bool
    growth: float
    eigenvalues: Matrix  # rows of real and imaginary part
    stability: str
    stable: bool
    starts_reaching: int
    continuum: NotRequired[list[str]]


class DirectionRecord(TypedDict):
    parameter: str | None
    value: float
    a: float
    b: float
    direction: str


class NetworkThreshold(TypedDict):
    r0: float
    growth_rate: float | None
    critical_r0: float | None
    cautions: list[str]


class Findings(TypedDict, total=False):
    model: str
    equations: list[str]
    r0: float | None
    r0_share: float | None
    r0_formula: FormulaRecord | None
    growth_rate: float | None
    population_growth: float | None
    infection_free: dict[str, float] | None
    next_generation: NextGeneration | None
    steps: int | None
    r0_per_cycle: float | None
    strains: list[Strain]
    sensitivity: dict[str, float]
    critical_values: dict[str, float | None]
    r0_printed: float | None
    printed: PrintedRecord | None
    equilibria: list[EquilibriumRecord]
    starts: int
    bifurcation: DirectionRecord | None
    global_sensitivity: list[dict[str, str | float]]
    network: NetworkThreshold | None
    notes: list[str]


class AnalyzeOptions(TypedDict):
    bifurcation: tuple[str, float, float] | None
    global_ranges: dict[str, tuple[float, float]] | None
    samples: int
    t_end: float


class AnalyzeRecord(Record, OnGraph):
    options: AnalyzeOptions
    findings: Findings
