"""GraphML and GEXF, by their specifications: graphs nest, attributes have defaults, and each edge has its direction."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError, fromstring

from abm.networks.network import Network, counted
from ode_reference.errors import InputError, note
from ode_reference.reading.cells import is_zero

from .ties import Listing

_DIRECTED = ("directed", "true", "1")
_GEXF_TIMES = {"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals", "spells", "slices"}


def from_graphml(text: str, nonzero: str | None) -> Network:
    listing = Listing(nonzero)
    root, graph = _parse(text, "GraphML", listing)
    keys = root.findall("key")
    titles = {key.get("id"): key.get("attr.name") or key.get("yfiles.type") or key.get("id", "") for key in keys}
    defaults = {
        kind: {
            titles[key.get("id")]: value
            for key in keys
            if key.get("for", "all") in (kind, "all") and (value := key.findtext("default"))
        }
        for kind in ("node", "edge", "hyperedge")
    }
    for element, direction in _members(graph, "edgedefault"):
        values = dict(defaults[element.tag])
        for data in element.findall("data"):
            values[titles.get(data.get("key"), data.get("key", ""))] = data.text or ""
            if drawn := data.findtext("*/NodeLabel"):  # yEd keeps the label in the drawing
                values["label"] = drawn
        if element.tag == "node":
            listing.person(element.get("id"), values)
            continue
        ends = [end.get("node") for end in element.findall("endpoint")] or [
            element.get("source"),
            element.get("target"),
        ]
        if len(ends) != 2:
            raise InputError(f"a hyperedge joins {counted(len(ends), 'node')}; write an edge for each pair in contact")
        listing.tie(ends[0], ends[1], values, directed=element.get("directed", direction) in _DIRECTED)
    listing.ties.skipped["link to another file"] = len(graph.findall(".//locator"))
    return listing.network()


def from_gexf(text: str, nonzero: str | None) -> Network:
    listing = Listing(nonzero)
    _, graph = _parse(text, "GEXF", listing)
    titles: dict[tuple[str, str | None], str] = {}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    for group in graph.findall("attributes"):
        for attribute in group:
            kind, key = group.get("class", "node"), attribute.get("id", "")
            titles[kind, key] = attribute.get("title", key)
            if default := attribute.findtext("default"):
                defaults.setdefault(kind, {})[titles[kind, key]] = default
    for element, direction in _members(graph, "defaultedgetype"):
        values = {name: value for name, value in element.items() if name in ("label", "weight", "kind", "pid")}
        for value in element.findall("attvalues/attvalue"):
            key = value.get("for") or value.get("id", "")
            title = titles.get((element.tag, key), key)
            # Of values that change with time, a person has the first; an edge counts if it is ever not zero.
            if title not in values or (element.tag == "edge" and is_zero(values[title])):
                values[title] = value.get("value", "")
        values = defaults.get(element.tag, {}) | values
        if element.tag == "node":
            listing.person(element.get("id"), values)
        else:
            directed = element.get("type", direction) in _DIRECTED
            listing.tie(element.get("source"), element.get("target"), values, directed=directed)
    for element in graph.iter():
        if not _GEXF_TIMES.isdisjoint((element.tag, *element.attrib)):
            listing.ties.lost.add("times")
        elif element.tag in ("color", "position", "size", "shape", "thickness", "parents"):
            listing.ties.lost.add("layout")
    return listing.network()


def _parse(text: str, kind: str, listing: Listing) -> tuple[Element, Element]:
    """The root and the first graph, without namespaces, which differ between versions."""
    if "<!ENTITY" in text:
        raise InputError("XML files that define entities are not read")
    try:
        root = fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ParseError as error:
        raise InputError(f"this is not valid {kind}: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if not (graphs := root.findall("graph")):
        raise InputError(f"this is not valid {kind}: it has no graph")
    listing.ties.skipped["other graph"] = len(graphs) - 1
    return root, graphs[0]


def _members(graph: Element, default_key: str) -> Iterator[tuple[Element, str]]:
    """Nodes and edges at any depth, each with the default direction of the graph that it is in."""
    waiting, groups = [(graph, "")], []
    while waiting:
        element, direction = waiting.pop()
        direction = element.get(default_key, direction)
        inside = [child for child in element if child.tag in ("graph", "nodes", "edges", "node", "edge", "hyperedge")]
        waiting += [(child, direction) for child in reversed(inside)]
        if element.tag == "node" and inside:
            groups.append(element.get("id"))
        if element.tag in ("node", "edge", "hyperedge"):
            yield element, direction
    if groups:
        note(f"nodes that hold other nodes, such as '{groups[0]}', are read as people too: {len(groups):,} in all")
