import pytest

import abm
import ode_reference as ode


@pytest.fixture
def read(tmp_path):
    def read(content, nodes=None, **options):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        if nodes is not None:
            (options := options | {"nodes": tmp_path / "nodes"})["nodes"].write_text(nodes, "utf-8")
        return abm.load_network(tmp_path / "file", **options).to_networkx()

    return read


@pytest.fixture
def said(read):
    """The notes from reading a file, as one text."""

    def said(content, **options):
        with pytest.warns(ode.Note) as notes:
            read(content, **options)
        return "\n".join(str(note.message) for note in notes)

    return said


@pytest.fixture
def contacts(read):
    """A file's edges and its people with none, as in "1-2 2-3 4"."""

    def contacts(content, **options):
        graph = read(content, **options)
        edges = ["-".join(sorted(map(str, edge))) for edge in graph.edges]
        return " ".join(sorted(edges) + sorted(str(person) for person, degree in graph.degree if not degree))

    return contacts
