"""How the product speaks to its user: one error for bad input, one warning for notes."""

import difflib
import math
import numbers
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import TypeVar, cast

_Value = TypeVar("_Value")


class InputError(ValueError):
    """A model, file or option is wrong. The message names the place and the cause."""


class Note(UserWarning):
    """Something the user should know about a result. Filter it like any other warning."""


@dataclass(frozen=True)
class _Audience:
    """What becomes of the notes of one thread."""

    kept: list[str] | None = None
    shows_notes: bool = True
    shows_asides: bool = True


_audience: ContextVar[_Audience] = ContextVar("audience", default=_Audience())  # noqa: B039 (it is frozen)


def note(message: str) -> None:
    """Warn about a result. A study also saves the warning in its run.json."""
    audience = _audience.get()
    if audience.kept is not None and message not in audience.kept:
        audience.kept.append(message)
    if audience.shows_notes:
        warnings.warn(message, Note, stacklevel=3)


def aside(message: str) -> None:
    """A note about this machine or this moment, such as a wait. It is never saved, so that run.json repeats."""
    if _audience.get().shows_asides:
        warnings.warn(message, Note, stacklevel=3)


@contextmanager
def set_for_a_block(variable: ContextVar[_Value], value: _Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def held_notes(*, show_asides: bool = False) -> Iterator[list[str]]:
    """Collect this thread's notes in place of showing them. `warnings.catch_warnings` would affect every thread."""
    held: list[str] = []
    with set_for_a_block(_audience, _Audience(held, shows_notes=False, shows_asides=show_asides)):
        yield held


@contextmanager
def recorded_notes() -> Iterator[list[str]]:
    """Collect this thread's notes and still show them. Inside another collection, this is that collection."""
    audience = _audience.get()
    kept = [] if audience.kept is None else audience.kept
    with set_for_a_block(_audience, replace(audience, kept=kept)):
        yield kept


@contextmanager
def own_notes() -> Iterator[list[str]]:
    """Collect the notes of this block alone, and give them as usual when it ends."""
    notes: list[str] = []
    try:
        with set_for_a_block(_audience, replace(_audience.get(), kept=notes, shows_notes=False)):
            yield notes
    finally:
        for message in notes:
            note(message)


def first_few(names: Sequence[str], most: int, separator: str = ", ") -> str:
    return separator.join(names[:most]) + (f"{separator}..." if len(names) > most else "")


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest suggested."""
    choices = list(known)
    text = str(name)[:80]
    nearest = [choice for choice in choices if choice.lower() == text.lower()]
    nearest = nearest or difflib.get_close_matches(text, choices, n=1, cutoff=0.5)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return InputError(f"unknown {kind} '{text}'.{hint} Known: {first_few(choices, 30) or 'none'}.")


def check_known(kind: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise unknown(kind, name, known)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside. An empty one adds nothing."""
    try:
        yield
    except InputError as error:
        if not place:
            raise
        raise type(error)(f"{place}: {error}") from None


def finite(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a float, if it is a finite number from `low` to `high`."""
    # math.isfinite would overflow on a huge int.
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(cast(float, value)) < 1e308:
        raise InputError(f"{name} must be a finite number, not {value!r:.60}")
    number = float(value)
    if number < low:
        raise InputError(f"{name} must be at least {low:,.12g}, not {number:,.12g}")
    if number > high:
        raise InputError(f"{name} must be at most {high:,.12g}, not {number:,.12g}")
    return number


def positive(name: str, value: object) -> float:
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above 0, not {number:g}")
    return number


def whole(name: str, value: object, low: float = 0, high: float = math.inf) -> int:
    """`value` as an int, if it is a whole number from `low` to `high`; 1e6 is one."""
    number = finite(name, value, low, high)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {number:g}")
    return int(number)
