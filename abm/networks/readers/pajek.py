"""Pajek networks and projects. Unlike in networkx, a vertex needs no line of its own."""

import re
from dataclasses import dataclass, field

from abm.networks.network import Network
from ode_reference import InputError, limits
from ode_reference.reading.cells import clean, is_number, is_value, is_zero
from ode_reference.reading.tables import Row

from .ties import Ties, index_of

_OBJECTS = ("network", "partition", "vector", "permutation", "cluster", "hierarchy")
_LINKS = ("edges", "arcs", "edgeslist", "arcslist", "matrix")


@dataclass
class _Section:
    name: str
    line: int
    words: list[str]
    rows: list[Row] = field(default_factory=list)


def from_pajek(text: str) -> Network:
    """The first network that has links, of all that a project holds."""
    objects, ties = _objects(text), Ties()
    networks = [own for own in objects if own[0].name not in _OBJECTS[1:] and any(s.name == "vertices" for s in own)]
    if not networks:
        raise InputError("this Pajek file has no network in it")
    chosen = max(networks, key=lambda own: any(section.name in _LINKS and section.rows for section in own))
    ties.skipped.update(f"other {own[0].name.replace('vertices', 'network')}" for own in objects if own is not chosen)
    names, first_side = list[str](), 0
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


def _objects(text: str) -> list[list[_Section]]:
    objects: list[list[_Section]] = []
    for line, content in enumerate(text.split("\n"), start=1):
        words = re.findall(r'"[^"]*"|\S+', content)
        if not words or words[0][0] in "%#":
            continue
        if words[0].startswith("*"):
            name = words[0][1:].lower()
            if not objects or name in _OBJECTS or (name == "vertices" and any(s.name == name for s in objects[-1])):
                objects.append([])
            objects[-1].append(_Section(name, line, words[1:]))
        elif objects:
            objects[-1][-1].rows.append((line, words))
    return objects


def _vertices(section: _Section, ties: Ties) -> tuple[list[str], int]:
    """Their names, and how many are on the first side of a two-mode network."""
    size = index_of("".join(section.words[:1]), limits.GRAPH_PEOPLE, section.line) + 1
    first_side = sum(index_of(word, size, section.line) + 1 for word in section.words[1:2] if word != "0")
    numbers = [str(k + 1) for k in range(size)]
    names = numbers.copy()
    for line, (number, *rest) in section.rows:
        names[index_of(number, size, line)] = clean(rest[0]) if rest else number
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
            ties.add(index_of(own, size, line), index_of(partner, size, line), weight, directed=directed)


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
