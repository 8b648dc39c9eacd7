"""Which two columns hold the people. Names and order propose a pair, the values may object, and a doubt is asked."""

import re
from itertools import combinations

import numpy as np

from ode_reference import InputError

from .evidence import Column, Pair, leading_pair, usable
from .words import are_twins, known_pair, letters, names_a_detail, names_a_limit, names_a_person

_BEYOND_CHANCE = 7  # where this many self-loops are expected, one table in a thousand has none
_MOST_COMPARED = 8


def choose_people(columns: list[Column], weight: Column | None) -> Pair:
    spare = [column for column in columns if column is not weight or len(columns) < 3]
    named, known = _has_header(columns), known_pair([column.name for column in columns])
    possible = [
        column
        for column in usable(spare)
        if not (named and names_a_detail(column.name) and not column.name.isdigit())
        and not (column.index > 1 and column.yes_or_no and len(column.cells) > 2)
    ]
    if known is not None:
        pair = Pair(columns[known[0]], columns[known[1]])
    elif named:
        pair = _by_names(columns, possible)
    else:
        _check_one_contact_a_row(pair := leading_pair(spare), columns)
    others = [column for column in possible if column not in pair]
    called_people = known is not None or all(names_a_person(column.name) for column in pair)
    if not called_people or all(names_a_limit(column.name) for column in pair):
        pair = _unless_a_period(pair, others, columns)
    if not called_people and others and others[0] not in pair:
        pair = _unless_a_time(pair, others[0])
    if dated := [column for column in pair if column.kind == "date" and (known or not pair.overlap)]:
        raise _which_columns(columns, f"column {dated[0]} holds dates, so ")
    return pair


def _has_header(columns: list[Column]) -> bool:
    """One that fits rows of more than two cells, which a title or `Person A  Person B` does not."""
    width = 1 + max((column.index for column in columns if any(column.cells)), default=0)
    overhang = any(names_a_person(column.name) for column in columns[width:])
    return width > 2 and bool(columns[width - 1].name) and not overhang


def _which_columns(columns: list[Column], doubt: str = "") -> InputError:
    return InputError(
        f"{doubt}which two of the columns {', '.join(map(str, columns[:12]))} hold the people? "
        "Say so with --columns A,B. Each row must be one contact"
    )


def _by_names(columns: list[Column], possible: list[Column]) -> Pair:
    people = [column for column in possible if names_a_person(column.name)]
    limits = [column for column in people if names_a_limit(column.name)]
    if len(limits) == 2:
        limits.sort(key=lambda column: letters(column.name) in ("to", "end"))
        return Pair(*limits)  # unless they turn out to be a period
    if limits and limits[0].numeric and len(possible) > 2:
        people, possible = ([column for column in group if column not in limits] for group in (people, possible))
    if len(people) == 3 and letters(people[0].name) == "id" and people[0].counts_rows:
        # But id, partner1, partner2 may be one person and two partners.
        people = people if letters(people[1].name).startswith(("partner", "contact", "friend", "alter")) else people[1:]
    if len(people) == 2:
        return Pair(*people)
    if len(possible) > 1 and len(people) < 2 and possible[0].numeric == possible[1].numeric:
        pair, others = Pair(*possible[:2]), possible[2:]
        rivals = [Pair(column, other).overlap for column in pair for other in others]
        if not others or (not pair.first.counts_rows and pair.overlap > 2 * max(rivals) + 0.1):
            return pair
    raise _which_columns(columns)


def _unless_a_period(pair: Pair, others: list[Column], columns: list[Column]) -> Pair:
    """The pair may be when a partnership starts and ends, if two other columns can be its people."""
    rivals = [rival for two in combinations(others[:_MOST_COMPARED], 2) if (rival := Pair(*two)).may_be_people]
    people = [column for column in others if names_a_person(column.name) and not names_a_limit(column.name)]
    twins = [rival for rival in rivals if are_twins(rival.first.name, rival.second.name)]
    earlier = [rival for rival in rivals if rival.second.index < pair.first.index and pair.ascending]
    words = [letters(column.name) for column in pair]
    if words == ["start", "end"]:
        found = [Pair(a, b) for a, b in combinations(people[:3], 2) if a.kind == b.kind] or twins or earlier
        if len(found) == 1 and pair.first.numeric and (pair.ascending or found[0].second.index < pair.first.index):
            return found[0]
        alike = any(are_twins(a.name, b.name) for a, b in combinations(others, 2))
        if found or (pair.ascending and (rivals or alike)):
            raise _which_columns(columns, "start and end may be times, so ")
    # Ages such as age_from and age_to overlap too, and so do a start and an end.
    shared = [
        rival
        for rival in rivals
        if rival.overlap > 0.3 and not re.search("from|to|start|end", rival.first.name.lower())
    ]
    ordered = pair.ascending and not are_twins(pair.first.name, pair.second.name)
    timed = pair.first.clock_like and pair.second.clock_like
    doubts = (
        words == ["from", "to"] and len(people) > 1,
        ordered and earlier,
        ordered and timed and any(not (rival.first.clock_like and rival.second.clock_like) for rival in rivals),
        ordered and any(rival.overlap for rival in twins),
        ordered and words == ["from", "to"] and shared,
        ordered and any(rival.avoidance > _BEYOND_CHANCE and not rival.ascending for rival in rivals),
    )
    if any(doubts):
        raise _which_columns(columns, f"{pair.first} and {pair.second} may be times, so ")
    return pair


def _unless_a_time(pair: Pair, third: Column) -> Pair:
    """Either of the pair may be a time, a row number or a label, and the third column the other person."""
    for suspect, kept in (pair, pair[::-1]):
        rival = Pair(kept, third)
        if not (_fits_better(rival, suspect, pair) or (suspect is pair.first and _follows_a_count(rival, pair))):
            continue
        if suspect.clock_like and rival.may_be_people and rival.overlap > 0.3 and len(third.cells) >= 20:
            return rival
        raise InputError(
            f"column {suspect} may be a time or a row number. Say which hold the people: "
            f"--columns {rival} or --columns {pair}"
        )
    return pair


def _fits_better(rival: Pair, suspect: Column, pair: Pair) -> bool:
    """Whether the suspect is the odd one out: by its name, by its kind, or by not avoiding self-loops."""
    kept, third = rival
    if suspect is pair.first and suspect.kind == "fraction" != kept.kind and kept.kind == third.kind:
        return True
    if not rival.may_be_people:
        return False
    if are_twins(kept.name, third.name) or rival.avoidance > _BEYOND_CHANCE + 2 * pair.avoidance:
        return not are_twins(kept.name, suspect.name)
    if suspect.clock_like and not (kept.clock_like or third.clock_like):
        leading = suspect is pair.first and not pair.overlap
        return rival.overlap > 0.3 or (leading and (suspect.sorted or rival.overlap > 0 or _same_scale(rival, suspect)))
    if kept.kind == "text":
        return rival.overlap > pair.overlap == 0 or (suspect.sorted and rival.recurs)
    return not suspect.numeric and rival.overlap > 0.3


def _follows_a_count(rival: Pair, pair: Pair) -> bool:
    """Whether the first column counts rows or time steps, whose numbers look just like people's."""
    (first, second), third, rows = pair, rival.second, len(pair.first.cells)
    if rows < 4 or not first.numeric:
        return False
    numbered = first.counts_rows and second.cells[:-1] != first.cells[1:]  # and not a chain: 1-2, 2-3, ...
    apart = pair.overlap < 0.05 or (len(first.values) == rows and rival.overlap > pair.overlap)
    if (numbered and rival.overlap > 0.1) or (first.sorted and apart and rival.overlap > 0.3):
        return True
    if not (rival.may_be_people and third.numeric) or third.clock_like or pair.avoidance > 3:
        return False
    interleaved = third.known.min() <= second.known.max() and second.known.min() <= third.known.max()
    # A program that puts the lower person first would not break that order, nor pair somebody with themselves.
    disorder = pair.loops > 0 or not pair.ascending or not pair.overlap
    few_values = 10 * len(first.values) < min(len(second.values), len(third.values))
    signs = (
        pair.loops > max(rows / 5, 1),
        few_values and interleaved and _same_scale(rival, first),
        first.sorted and rival.ascending and interleaved and disorder,
        first.sorted and rival.recurs and (pair.loops > 0 or _same_scale(rival, first)),
        (first.sorted or pair.loops > 0) and rival.go_together,
    )
    return any(signs)


def _same_scale(pair: Pair, other: Column) -> bool:
    """Whether the pair's largest numbers are much nearer each other than the first is to the other column's."""
    if not all(column.numeric for column in (other, *pair)):
        return not pair.first.numeric
    outer, middle, inner = (np.log1p(np.abs(column.known).max()) for column in (other, *pair))
    return bool(2 * abs(middle - inner) < abs(middle - outer))


def _check_one_contact_a_row(pair: Pair, columns: list[Column]) -> None:
    later = {cell for column in columns[pair.second.index + 1 :] for cell in column.values}
    again = later & {*pair.first.values, *pair.second.values}
    if not pair.first.numeric and len(names := set(filter(str.isalpha, again))) > len(later) / 3:
        raise InputError(
            f"'{min(names)}' is in later columns too. If names have spaces, separate the columns by commas or tabs; "
            "otherwise say which hold the people with --columns A,B"
        )
    widths = {sum(map(bool, cells)) for cells in zip(*(column.cells for column in columns), strict=True)}
    if len(widths) > 2 and len(again) > len(later) / 2:
        raise InputError(
            "this may list all of a person's partners on one row. Write one contact a row, or say --columns 1,2"
        )
