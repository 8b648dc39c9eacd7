"""Read a change, and work out its times and its campaigns with the model's present parameters."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from ode_reference.algebra.expressions import Expr, evaluate, names
from ode_reference.algebra.parser import name_and_groups
from ode_reference.errors import InputError, check_known, finite, located, note, positive

from .conditions import Condition, conditions_of
from .model import Model
from .parts import Campaign, Change, MoveLike, WrittenMove
from .starting import tidy
from .written import (
    between_states,
    fixed_value,
    for_group,
    living,
    of_parameters,
    origins_of,
    parameters_in,
    shown,
    tally_name,
)

_ORDERS = ("random", "degree", "partner")
_MOVE_KEYS = ("from", "to", "share", "count", "order", "name")


def read_change(
    model: Model,
    *,
    at: float | str | None = None,
    set: Mapping[str, float | str] | None = None,
    over: float | str = 0.0,
    move: Iterable[MoveLike] | Mapping[str, object] = (),
    when: str | None = None,
    until: str | None = None,
    repeat: bool = False,
    population: float | None = None,
) -> Change:
    """Check the keys of a change that is to be added to the model. They are those of `Model.with_change`."""
    if when is None and (until is not None or repeat):
        raise InputError(
            f'`{"repeat" if repeat else "until"}` needs `when`. To begin at a known time, write when = "t == 10"'
        )
    if when is None and at is None:
        raise InputError("a change needs a time, `at`, or a condition, `when`")
    if repeat and until is not None:
        raise InputError("give `until` or `repeat`, not both: a change with `until` already waits for `when` again")
    change = Change(
        at=float(model.t_start) if at is None else of_parameters(model, "at", at),
        over=of_parameters(model, "over", over),
        set=_new_values(model, set or {}),
        moves=tuple(_read_move(model, given) for given in ([move] if isinstance(move, Mapping) else move)),
        when=when,
        until=until,
        repeats=bool(repeat),
        scale=model.scale,
    )
    if population is not None:
        growth = positive("the model's population", model.population) / positive("population", population)
        change = replace(change, scale=model.scale / growth)
    times_of(model, change)
    if not change.set and (change.over != 0 or not change.moves):
        raise InputError("`over` needs parameters to `set`" if change.moves else "a change needs `set` or `move`")
    if when is None and isinstance(change.at, float):
        others = (other for other in model.changes if other.when is None and other.at == change.at)
        # The first value would be lost, unless the second is a formula of it.
        lost = {name for name, formula in change.set.items() if name not in names(formula)}
        if twice := [name for other in others for name in other.set if name in lost]:
            raise InputError(f"{twice[0]} is set twice at time {change.at:g}")
    _check_conditions(replace(model, changes=(*model.changes, change)) if when is not None else model, change)
    return change


def _check_conditions(model: Model, change: Change) -> None:
    for key, text in (("when", change.when), ("until", change.until)):
        if text is None:
            continue
        if not isinstance(text, str):
            raise InputError(f'`{key}` is a condition in quotes, such as "I >= 100" or "t >= 10", not {text!r:.60}')
        with located(key):
            if not Condition(model, change, text).names:
                raise InputError(f"'{text}' compares only numbers")


def _new_values(model: Model, given: Mapping[str, float | str]) -> dict[str, Expr]:
    """Read a `set`. In the formula for one group's parameter, a parameter that goes by group is that group's."""
    values: dict[str, Expr] = {}
    for typed_name, value in given.items():
        targets, formula = model.parameters_named(typed_name), of_parameters(model, typed_name, value)
        with located(typed_name):
            values |= {name: for_group(model, formula, name_and_groups(name)[1]) for name in targets}
    return values


def _read_move(model: Model, given: MoveLike) -> WrittenMove:
    if not isinstance(given, Mapping):
        if isinstance(given, str) or not isinstance(given, Iterable) or len(items := tuple(given)) != 3:
            raise InputError(f"a move is (from, to, share) or a dict with a file's keys, not {given!r:.60}")
        given = dict(zip(_MOVE_KEYS, items, strict=False))
    check_known("key", given, _MOVE_KEYS)
    if not given.get("from") or not given.get("to"):
        raise InputError("a move needs `from` and `to`")
    origins, target = origins_of(model, given["from"]), living(model, str(given["to"]))
    if set(origins) == {target}:
        raise InputError("a move needs two different compartments")
    share, count = (None if given.get(k) is None else of_parameters(model, k, given[k]) for k in ("share", "count"))
    if (share is None) == (count is None):
        raise InputError("a move needs either `share` or `count`")
    if (order := None if given.get("order") is None else str(given["order"])) is not None:
        check_known("order", [order], _ORDERS)
    move = WrittenMove(origins, target, share, count, order, tally_name(model, given.get("name")))
    if isinstance(move.amount, float):
        _checked_amount(move, move.amount)
    return move


def _checked_amount(move: WrittenMove, value: float) -> float:
    if move.share is None:
        return finite(shown("count", move.amount), value, 0)
    return finite(shown("share", move.amount), value, 0, 1)


def times_of(model: Model, change: Change) -> tuple[float, float]:
    """Return the values of a change's `at` and `over`."""
    at = fixed_value(model, "at", change.at)
    if at < model.t_start:
        clock = ": it is a time on the model's clock" if model.t_start else ""
        raise InputError(f"{shown('at', change.at)} must be at least {model.t_start:g}, not {at:g}{clock}")
    return at, finite(shown("over", change.over), fixed_value(model, "over", change.over), low=0)


def campaigns_of(model: Model, change: Change, values: Mapping[str, float]) -> Iterator[Campaign]:
    """Return a change's moves between states, given the parameters' `values` and the time.

    Where a share or a count goes by group, each group has a campaign of its own.
    """
    for move in change.moves:
        by_amount: dict[Expr, dict[str, str]] = {}
        for origin, target in between_states(model, move.origins, move.target).items():
            by_amount.setdefault(for_group(model, move.amount, model.cells[origin].group), {})[origin] = target
        for formula, moves in by_amount.items():
            amount = _checked_amount(move, evaluate(formula, values))
            if move.share is None:
                yield Campaign(moves, None, tidy(amount * model.scale / change.scale), move.order, move.name)
            else:
                yield Campaign(moves, amount, None, move.order, move.name)


def _counts_people(model: Model, change: Change) -> bool:
    """Whether a change has a number of people, which scales with the population."""
    has_count = any(move.count is not None for move in change.moves)
    return has_count or any(condition.counts_people for condition in conditions_of(model, change))


def note_scaling(model: Model) -> None:
    """Say which changes have numbers of people that are no longer as written."""
    for change in model.changes:
        if change.scale != model.scale and _counts_people(model, change):
            factor = model.scale / change.scale
            note(f"the numbers of people in {change.label} are multiplied by {factor:,.6g}, as the population is")


def parameters_of_interventions(model: Model) -> set[str]:
    """Return the parameters that the changes and rules read, directly or through others."""
    formulas = [formula for rule in model.rules for formula in (rule.chance, rule.delay, rule.lookback)]
    for change in model.changes:
        formulas += [change.at, change.over, *(move.amount for move in change.moves)]
        # A parameter is not used merely because its own new value is a formula of it.
        formulas += [used for name, formula in change.set.items() for used in names(formula) - {name}]
        formulas += [name for c in conditions_of(model, change) for name in c.names if name in model.definitions]
    return parameters_in(model, formulas)
