"""How a result folder remembers its network: a description, or the arrays themselves."""

import hashlib
import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from typing_extensions import TypedDict

from abm import load_network
from abm.contacts.arrangement import Contacts
from abm.networks.network import Network, from_pairs, with_sides
from abm.options import DEFAULT_RULES, ContactRules
from ode_reference import InputError, Model

from .folders import Writers, file_name


class NetworkRecord(TypedDict, total=False):
    name: str
    nodes: int
    edges: int
    seed: int | None
    file: str
    digest: str
    description: str  # alone, for a network that is generated at several sizes


class _Named(TypedDict):
    network: str


class ContactRecord(_Named, ContactRules):
    pass


class OnGraph(TypedDict, total=False):
    """In the record of a study that may take a graph."""

    network: NetworkRecord
    rules: ContactRules
    cautions: list[str]


def remember_graph(model: Model, contacts: Contacts) -> tuple[OnGraph, Writers]:
    about, files = remember(contacts.network)
    record = OnGraph(network=about, rules=contacts.rules, cautions=contacts.cautions(model))
    return record if contacts.network else OnGraph(), files


def recall_graph(record: OnGraph, folder: Path) -> tuple[Network | None, ContactRules]:
    return recall(record.get("network", {}), folder), record.get("rules", DEFAULT_RULES)


def remember(network: Network | None, stem: str = "network") -> tuple[NetworkRecord, Writers]:
    """The network's part of run.json, and the files that must go with it."""
    if network is None:
        return {"name": "complete"}, {}
    about = NetworkRecord(name=network.name, nodes=network.size, edges=len(network.edges), seed=network.seed)
    if network.seed is not None:
        return about, {}
    digest = hashlib.sha256(network.edges.tobytes() + repr([network.starts]).encode())
    digest.update(b"" if network.sides is None else network.sides.tobytes())
    return about | {"file": f"{stem}.npz", "digest": digest.hexdigest()[:16]}, {f"{stem}.npz": partial(_write, network)}


def contact_record(contacts: Contacts) -> ContactRecord:
    return {"network": contacts.network.name if contacts.network else "complete", **contacts.rules}


def _write(network: Network, path: Path) -> None:
    extras = {"labels": network.labels, "sides": network.sides, "starts": network.starts}
    arrays = {k: np.array(list(map(str, v))) for k, v in extras.items() if v is not None}
    if network.labels is not None and all(type(label) is int and abs(label) < 2**63 for label in network.labels):
        arrays["labels"] = np.array(network.labels)
    np.savez_compressed(path, edges=network.edges, **arrays)  # type: ignore[arg-type]


def recall(about: NetworkRecord, folder: Path) -> Network | None:
    if "file" not in about:
        return None if "nodes" not in about else load_network(about["name"], about["nodes"], rng=about["seed"])
    path = folder / f"{file_name(Path(about['file']).stem)}.npz"
    try:
        with np.load(path, allow_pickle=False) as saved:
            edges = saved["edges"]
            if len(edges) != about["edges"] or not ((edges >= 0) & (edges < about["nodes"])).all():
                raise ValueError("it is not this run's network")
            network = from_pairs(about["name"], about["nodes"], *edges.T)
            network = replace(network, **{k: saved[k].tolist() for k in ("labels", "starts") if k in saved})
            return with_sides(network, saved["sides"].tolist()) if "sides" in saved else network
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is missing or damaged: {error}") from None
