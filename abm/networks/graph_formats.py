"""GraphML, GEXF, GML, Pajek and Matrix Market, known by their content."""

import io
import re
from collections.abc import Callable
from dataclasses import replace

import networkx as nx
import numpy as np

from ode_reference import InputError, limits

from .network import Network, as_labels, from_named_pairs, from_networkx
from .rows import check_size, clean

_GML_START = r"""(?m)^([ \t]*(?:(?:Creator|Version) [^\n\[]*)?)graph\s{0,99}\["""


def from_markup(text: str) -> Network | None:
    """None if the text is none of these formats."""
    head = re.sub(r"(?m)^[ \t]*[#%].*", "", text[:100_000]).lstrip()
    if text.lstrip().lower().startswith("%%matrixmarket"):
        return replace(_matrix_market(text), read_as="Matrix Market")
    if re.search(r"(?im)^[ \t]*\*vertices\b", head) and head.startswith("*"):
        return replace(_pajek(text), read_as="Pajek")
    if re.match(r"<[?!a-zA-Z]", head) and re.search(r"<\?xml|</|/>", head):
        if "<!ENTITY" in text:
            raise InputError("XML files that define entities are not read")
        if "<gexf" not in head and "<graphml" not in head:
            raise InputError("this XML file is neither GraphML nor GEXF")
        return _by_networkx(*(("GEXF", _gexf) if "<gexf" in head else ("GraphML", _graphml)), text)
    if re.search(_GML_START, head):
        return _by_networkx("GML", _gml, text)
    for kind, start in (
        ("JSON", r'[{\[]\s*["{\[]'),
        ("DOT", r"(strict )?(di)?graph\b[^\n,;]*\{"),
        ("UCINET", r"(?i)dl[\s,]+n\s*="),
    ):
        if re.match(start, head):
            raise InputError(f"{kind} files are not read; save the network as an edge list or as GraphML")
    return None


def _by_networkx(kind: str, parse: Callable[[str], nx.Graph], text: str) -> Network:
    check_size(len(text), limits.MARKUP_FILE_BYTES, f"the {kind} file")
    try:
        graph = parse(text)
    except Exception as error:  # networkx lets through whatever its parsers raise
        raise InputError(f"this is not valid {kind}: {str(error)[:200] or type(error).__name__}") from None
    names = list(map(str, graph))
    for key in ("name", "label"):
        given = [str(value) for _, value in graph.nodes(data=key, default="")]
        names = given if "" not in given and len(set(given)) == len(given) else names
    return replace(
        from_networkx(nx.relabel_nodes(graph, dict(zip(graph, as_labels(names), strict=True)))), read_as=kind
    )


def _as_utf8(text: str) -> io.BytesIO:
    return io.BytesIO(re.sub(r"^\s*<\?xml[^>]*>", "", text).encode())


def _graphml(text: str) -> nx.Graph:
    if "xmlns=" not in text[:100_000]:
        text = text.replace("<graphml", '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"', 1)
    return nx.read_graphml(_as_utf8(text))


def _gexf(text: str) -> nx.Graph:
    # Nodes and edges are the same in every version, but networkx knows only some namespaces.
    text = re.sub(r'\sxmlns="[^"]*"', "", text, count=1)
    text = re.sub(r'(<edge\s[^<>]*?)\stype="[a-z]*"', r"\1", text)  # it refuses a mix of directions
    return nx.read_gexf(_as_utf8(text.replace("<gexf", '<gexf xmlns="http://www.gexf.net/1.2draft"', 1)))


def _gml(text: str) -> nx.Graph:
    """networkx wants ASCII, strings on one line, keys that start with a letter, and to be told of repeated edges."""
    text = re.sub(r"(?m)^[ \t]*#.*", "", text)
    text = re.sub(r"(?m)^([ \t]*\w+ )(NaN|-?Inf)$", r"\g<1>0", text)
    text = re.sub(r'"[^"]*"|\b_', lambda found: "x_" if found[0] == "_" else found[0].replace("\n", " "), text)
    text = re.sub(_GML_START, r"\1graph [ multigraph 1 ", re.sub(r"\bmultigraph\s+[01]\b", "", text), count=1)
    return nx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label=None)


def _numbers(words: list[str], size: int, line: int) -> list[int]:
    for word in words:
        if not (word.isascii() and word.isdigit() and len(word) < 12 and 1 <= int(word) <= size):
            raise InputError(f"line {line}: '{word[:40]}' is not a number from 1 to {size:,}")
    return [int(word) - 1 for word in words]


def _pajek(text: str) -> Network:
    """networkx needs a line for each vertex, which Pajek itself does not."""
    names: list[str] = []
    pairs: list[tuple[int, int]] = []
    dropped: dict[str, bool] = {}
    section, first_side, row = "", 0, 0
    for line, content in enumerate(text.split("\n"), start=1):
        words = re.findall(r'"[^"]*"|\S+', content)
        if not words or words[0][0] in "%#":
            continue
        if words[0].startswith("*"):
            if names and words[0].lower() in ("*network", "*vertices", "*partition", "*vector"):
                break  # the rest of a project file
            section, row = words[0].lower(), 0
            if section == "*vertices":
                size, *split = (n + 1 for n in _numbers(words[1:3] or [""], limits.GRAPH_PEOPLE, line))
                names, first_side = [str(k + 1) for k in range(size)], sum(split)
        elif section == "*vertices":
            (number,) = _numbers(words[:1], len(names), line)
            names[number] = clean(words[1]) if len(words) > 1 else names[number]
        elif section == "*matrix":
            others = [str(first_side + k + 1) for k, word in enumerate(words) if word.strip("0.")]
            own, *partners = _numbers([str(row := row + 1), *others], len(names), line)
            pairs += [(own, partner) for partner in partners]
        elif section in ("*edges", "*arcs", "*edgeslist", "*arcslist"):
            own, *partners = _numbers(words if section.endswith("list") else [*words, ""][:2], len(names), line)
            pairs += [(own, partner) for partner in partners]
            dropped |= {"direction": True} if "arcs" in section else {}
            dropped |= {"weights": True} if len(words) > 2 and not section.endswith("list") else {}
        else:
            raise InputError(f"line {line}: the Pajek section {section} is not read")
    if len(set(names) - {""}) < len(names):
        names = [str(k + 1) for k in range(len(names))]
    sides = np.arange(len(names)) >= first_side if first_side else None
    a, b = np.array(pairs, dtype=int).reshape(-1, 2).T
    network = from_named_pairs(names, a, b, sides)
    return replace(network, dropped=(*network.dropped, *dropped))


def _matrix_market(text: str) -> Network:
    lines = [(k, words) for k, line in enumerate(text.split("\n"), 1) if (words := line.split()) and words[0][0] != "%"]
    if "coordinate" not in text[:200].lower() or not lines or len(lines[0][1]) != 3 or lines[0][1][0] != lines[0][1][1]:
        raise InputError("only square Matrix Market files in coordinate form are read")
    size = _numbers(lines[0][1][:1], limits.GRAPH_PEOPLE, lines[0][0])[0] + 1
    pairs = np.array(
        [_numbers([*words, ""][:2], size, line) for line, words in lines[1:] if words[2:] not in (["0"], ["0.0"])],
        dtype=int,
    ).reshape(-1, 2)
    return from_named_pairs([str(k + 1) for k in range(size)], *pairs.T)
