"""GML: keys, each with a value or with a list of more keys in brackets."""

import html
import re
from typing import TypeAlias

from abm.networks.network import Network
from ode_reference import InputError

from .ties import Listing

_Entries: TypeAlias = "list[tuple[str, str | _Entries]]"
_TOKEN = re.compile(r'#.*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')


def from_gml(text: str, nonzero: str | None) -> Network:
    graph, *others = _lists(_parse(text), "graph") or [[]]
    listing, directed = Listing(nonzero), ("directed", "1") in graph
    listing.ties.skipped["other graph"] = len(others)
    for node in map(_attributes, _lists(graph, "node")):
        if (key := node.pop("id", None)) in listing.people:
            raise InputError(f"this is not valid GML: two nodes have the id {key}")
        listing.person(key, node)
    for edge in map(_attributes, _lists(graph, "edge")):
        ends = edge.pop("source", None), edge.pop("target", None)
        if strangers := [end for end in ends if end is not None and end not in listing.people]:
            raise InputError(f"this is not valid GML: an edge leads to {strangers[0]}, which is no node's id")
        listing.tie(*ends, edge, directed=directed)
    return listing.network()


def _lists(entries: _Entries, wanted: str) -> list[_Entries]:
    return [value for key, value in entries if key == wanted and isinstance(value, list)]


def _attributes(entries: _Entries) -> dict[str, str]:
    return {key: value if isinstance(value, str) else "" for key, value in entries}


def _parse(text: str) -> _Entries:
    open_lists: list[_Entries] = [[]]
    key = None
    for found in _TOKEN.finditer(text):
        if (token := found[0]).startswith("#"):
            continue
        if key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token
        elif key is None or token in ("]", '"'):
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(f"this is not valid GML: line {line} has {token!r:.40} out of place")
        else:
            value: str | _Entries = [] if token == "[" else _value(token)
            open_lists[-1].append((key, value))
            if isinstance(value, list):
                open_lists.append(value)
            key = None
    if key is not None or len(open_lists) > 1:
        raise InputError("this is not valid GML: it ends too soon")
    return open_lists[0]


def _value(token: str) -> str:
    if token.startswith('"'):
        return re.sub(r"&#?\w{1,12};", lambda entity: html.unescape(entity[0]), token[1:-1].replace("\n", " "))
    return str(int(token)) if re.fullmatch(r"[-+]?[0-9]{1,30}", token) else token
