"""Pajek and Matrix Market, whose people are numbered from 1. Unlike in networkx, a vertex needs no line of its own."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from abm.networks.network import Network
from ode_reference import InputError, limits
from ode_reference.reading.cells import clean, is_number, is_value, is_zero
from ode_reference.reading.tables import Row

from .ties import Ties

BANNER = re.compile(r"(?im)\A(?:\s*%.*\n)*?\s*%*[ \t]*matrix ?market[ \t]+(?:matrix|vector)\b(.*)")

_OBJECTS = ("network", "partition", "vector", "permutation", "cluster", "hierarchy")
_LINKS = ("edges", "arcs", "edgeslist", "arcslist", "matrix")


class _Section(NamedTuple):
    name: str
    line: int
    words: list[str]
    rows: list[Row]


def _rows(text: str) -> Iterator[Row]:
    for line, content in enumerate(text.split("\n"), start=1):
        words = re.findall(r'"[^"]*"|\S+', content) if '"' in content else content.split()
        if words and words[0][0] not in "%#":
            yield line, words


def _number(word: str, size: int, line: int) -> int:
    if not (word.isascii() and word.isdigit() and len(word) < 12 and 1 <= int(word) <= size):
        raise InputError(f"line {line}: '{word[:40]}' is not a number from 1 to {size:,}")
    return int(word)


def from_matrix_market(text: str, ties: Ties | None = None) -> Network:
    """Sparse or dense. One that is not square has a side on each axis."""
    banner = BANNER.match(text[:20_000])
    form, top = (banner[1].lower(), banner[0].count("\n") + 1) if banner else ("", 0)
    (line, sizes), *entries = [row for row in _rows(text) if row[0] > top] or [(0, [])]
    dense, mirrored = "array" in form, "symmetric" in form or "hermitian" in form
    if len(sizes) != 3 - dense or not all(re.fullmatch("[0-9]{1,18}", word) for word in sizes):
        raise InputError(f"the line with the matrix's size is not {'two' if dense else 'three'} whole numbers")
    height, width = (_number(word, limits.GRAPH_PEOPLE, line) for word in sizes[:2])
    below = int("skew" in form)  # how far under the diagonal each column of a mirrored matrix begins
    stored = (height - below) * (height - below + 1) // 2 if mirrored else height * width
    if (declared := stored if dense else int(sizes[2])) != len(entries):
        raise InputError(f"{declared:,} entries are declared, but {len(entries):,} are given")
    if dense:  # stored column by column
        places = ((a + 1, b + 1) for b in range(width) for a in range((b + below) * mirrored, height))
        entries = [(line, [*map(str, place), *words]) for (line, words), place in zip(entries, places, strict=False)]
    ties, first_side = ties or Ties(), height * (height != width)
    for line, words in entries:
        row, column, *values = words if len(words) > 1 else [*words, ""]
        weight = next((part for part in values[: 1 + ("complex" in form)] if not is_zero(part)), "0" * bool(values))
        a, b = _number(row, height, line), first_side + _number(column, width, line)
        if not (dense and weight == "0"):
            ties.add(a - 1, b - 1, weight, directed="general" in form and not first_side)
    sides = (("a", height), ("b", width)) if first_side else (("", height),)
    return ties.network([f"{side}{k + 1}" for side, size in sides for k in range(size)], first_side)


def from_pajek(text: str, ties: Ties | None = None) -> Network:
    """The first network that has links, of all that a project holds."""
    objects: list[list[_Section]] = []
    for line, words in _rows(text):
        if words[0].startswith("*"):
            name = words[0][1:].lower()
            if not objects or name in _OBJECTS or (name == "vertices" and any(s.name == name for s in objects[-1])):
                objects.append([])
            objects[-1].append(_Section(name, line, words[1:], []))
        elif objects:
            objects[-1][-1].rows.append((line, words))
    networks = [own for own in objects if own[0].name not in _OBJECTS[1:] and any(s.name == "vertices" for s in own)]
    if not networks:
        raise InputError("this Pajek file has no network in it")
    chosen = max(networks, key=lambda own: any(section.name in _LINKS and section.rows for section in own))
    ties, names, first_side = ties or Ties(), list[str](), 0
    ties.skipped.update(f"other {own[0].name.replace('vertices', 'network')}" for own in objects if own is not chosen)
    for section in chosen:
        if section.name == "vertices":
            names, first_side = _vertices(section, ties)
        elif section.name == "matrix":
            _matrix(section, ties, len(names), first_side)
        elif section.name in _LINKS:
            _links(section, ties, len(names))
        elif section.name != "network":
            raise InputError(f"line {section.line}: the Pajek section *{section.name} is not read")
    if len({section.words[0] for section in chosen if section.words and section.words[0].startswith(":")}) > 1:
        ties.lost.add("kinds of relation")
    return ties.network(names, first_side)


def _vertices(section: _Section, ties: Ties) -> tuple[list[str], int]:
    """Their names, and how many are on the first side of a two-mode network."""
    size = _number("".join(section.words[:1]), limits.GRAPH_PEOPLE, section.line)
    first_side = sum(_number(word, size, section.line) for word in section.words[1:2] if word != "0")
    numbers = [str(k + 1) for k in range(size)]
    names = numbers.copy()
    for line, (number, *rest) in section.rows:
        names[_number(number, size, line) - 1] = clean(rest[0]) if rest else number
        if len(rest) > 1:
            ties.lost.add("attributes")
    if len(set(names) - {""}) == size:
        return names, first_side
    ties.lost.add("labels that are not all different")
    return numbers, first_side


def _links(section: _Section, ties: Ties, size: int) -> None:
    directed = section.name.startswith("arcs")
    for line, words in section.rows:
        if words[0].endswith(":"):
            words = words[1:]
            ties.lost.add("kinds of relation")
        own, *rest = words if len(words) > 1 or (words and section.name.endswith("list")) else [*words, "", ""]
        if section.name.endswith("list"):
            partners, weight = [word.removeprefix("-") for word in rest], ""  # a minus marks a negative tie
        else:
            partners, weight = rest[:1], "".join(filter(is_number, rest[1:2]))
            if len(rest) > 1 + bool(weight):
                ties.lost.add("attributes")
        for partner in partners:
            ties.add(_number(own, size, line) - 1, _number(partner, size, line) - 1, weight, directed=directed)


def _matrix(section: _Section, ties: Ties, size: int, first_side: int) -> None:
    """A row may run over several lines."""
    height, width = first_side or size, size - first_side
    values = [(line, word) for line, words in section.rows for word in words]
    if len(values) != height * width:
        raise InputError(f"line {section.line}: the matrix needs {height * width:,} values, but has {len(values):,}")
    for place, (line, word) in enumerate(values):
        if not is_value(word):
            raise InputError(f"line {line}: '{word[:40]}' is not a number")
        if not is_zero(word):
            ties.add(place // width, first_side + place % width, word, directed=not first_side)
