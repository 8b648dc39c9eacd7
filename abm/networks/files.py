"""Read a network from a user's file."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ode_reference import InputError
from ode_reference.decoding import decode
from ode_reference.errors import located

from .edge_lists import from_rows
from .graph_formats import from_markup
from .headers import commented_columns
from .network import Network, counted
from .node_tables import with_node_table
from .rows import comment_count, is_workbook, read_unzipped, text_rows, workbook_rows

_CONTACT_SHEETS = r"edge|contact|link|partner|network|pair|\bties?\b"
_PEOPLE_SHEETS = "node|people|person|vert|participant|patient|subject|individual"


def read_network(path: Path, columns: Sequence[str] | None, two_sex: bool) -> Network:
    with located(str(path)):
        data = read_unzipped(path)
        if is_workbook(data):
            network = from_rows(workbook_rows(data, _CONTACT_SHEETS), columns, two_sex)
        elif (marked_up := from_markup(text := decode(data))) is None:
            # KONECT numbers each side of a bipartite network from 1.
            network = from_rows(
                text_rows(text), columns or commented_columns(text), two_sex, separate=bool(re.match(r"% *bip\b", text))
            )
            if comments := comment_count(text):
                network = replace(network, dropped=(counted(comments, "comment line"), *network.dropped))
        elif columns is not None:
            raise InputError(f"--columns is for edge lists, and this is {marked_up.read_as}")
        else:
            network = marked_up
    return replace(network, name=path.name)


def add_node_table(network: Network, path: Path) -> Network:
    with located(str(path)):
        data = read_unzipped(path)
        rows = workbook_rows(data, _PEOPLE_SHEETS) if is_workbook(data) else text_rows(decode(data), one_column=True)
        return with_node_table(network, rows)
