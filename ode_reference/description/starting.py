"""How a model's starting counts are shared among its cells."""

from collections.abc import Iterable, Mapping

from ode_reference.algebra.expressions import evaluate

from .parts import Cell


def shares_of_start(cells: Mapping[str, Cell], values: Mapping[str, float]) -> dict[str, float]:
    """Return the share of a compartment's start in each of its `cells`: all are in its first stage, by group."""
    first = min(cell.stage for cell in cells.values())
    shares = {key: evaluate(cell.share, values) if cell.stage == first else 0.0 for key, cell in cells.items()}
    whole = sum(shares.values())
    return {key: share / whole if whole else 1 / len(shares) for key, share in shares.items()}


def with_counts_set(
    cells: Mapping[str, Cell], states: Iterable[str], written: dict[str, float], fixed: dict[str, float]
) -> dict[str, float]:
    """Put the `fixed` counts in the place of the `written` ones. Each group's first state makes up the difference."""
    counts, firsts = written | fixed, dict[tuple[str, ...], str]()
    for name in states:
        if (first := firsts.setdefault(cells[name].group, name)) not in fixed and name in fixed:
            counts[first] += written[name] - fixed[name]
    return {name: tidy(count) for name, count in counts.items()}


def tidy(count: float) -> float:
    """Undo the rounding of a product such as 23000 * (1000 / 23000)."""
    return float(round(count)) if abs(count - round(count)) <= 1e-13 * max(abs(count), 1) else count
