"""How a result folder remembers its network: a description, or the arrays themselves."""

import hashlib
import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NotRequired, cast

import numpy as np
from typing_extensions import TypedDict

from abm import load_network
from abm.contacts.arrangement import Contacts
from abm.networks.network import Network, from_pairs, with_sides
from abm.networks.partnership_kinds import with_kinds
from abm.options import DEFAULT_RULES, ContactRules
from ode_reference import InputError

from .folders import Writers, file_name
from .gaps import Evidence


class NetworkRecord(TypedDict, total=False):
    name: str
    nodes: int
    edges: int
    seed: int | None
    file: str
    digest: str
    partnerships: list[dict[str, object]]  # their kinds, if they form and end
    sized: bool
    ignored: bool  # by the model
    description: str  # alone, for a network that is generated at several sizes


class _Named(TypedDict):
    network: str


class ContactRecord(_Named, ContactRules):
    ignored: NotRequired[bool]  # by the model


class OnGraph(Evidence, total=False):
    """In the record of a study that may take a graph."""

    network: NetworkRecord
    rules: ContactRules


def remember_graph(contacts: Contacts, evidence: Evidence) -> tuple[OnGraph, Writers]:
    about, files = remember(contacts.network)
    about |= NetworkRecord(ignored=True) if contacts.ignored else NetworkRecord()
    record = OnGraph(network=about, rules=contacts.rules, **evidence)
    return record if contacts.network else OnGraph(), files


def recall_graph(record: OnGraph, folder: Path) -> tuple[Network | None, ContactRules]:
    return recall(record.get("network", {}), folder), record.get("rules", DEFAULT_RULES)


def remember(network: Network | None, stem: str = "network") -> tuple[NetworkRecord, Writers]:
    """The network's part of run.json, and the files that must go with it."""
    if network is None:
        return {"name": "complete"}, {}
    about = NetworkRecord(name=network.name, nodes=network.size, edges=len(network.edges), seed=network.seed)
    if network.kinds:
        return about | {"partnerships": list(map(dict, network.kinds)), "sized": network.sized}, {}
    if network.seed is not None:
        return about, {}
    digest = hashlib.sha256(network.edges.tobytes() + repr([network.starts]).encode())
    digest.update(b"" if network.sides is None else network.sides.tobytes())
    digest.update(b"" if network.weights is None else network.weights.tobytes())
    digest.update(repr(network.traits).encode() if network.traits else b"")
    return about | {"file": f"{stem}.npz", "digest": digest.hexdigest()[:16]}, {f"{stem}.npz": partial(_write, network)}


def contact_record(contacts: Contacts) -> ContactRecord:
    name = contacts.network.name if contacts.network else "complete"
    return cast(ContactRecord, {"network": name, **contacts.rules, **({"ignored": True} if contacts.ignored else {})})


def _write(network: Network, path: Path) -> None:
    extras = {"labels": network.labels, "sides": network.sides, "starts": network.starts}
    extras |= {"side_names": network.side_names or None} | {f"trait {k}": own for k, own in network.traits.items()}
    arrays = {k: np.array(list(map(str, v))) for k, v in extras.items() if v is not None}
    if network.labels is not None and all(type(label) is int and abs(label) < 2**63 for label in network.labels):
        arrays["labels"] = np.array(network.labels)
    if network.weights is not None:
        arrays["weights"] = network.weights
    np.savez_compressed(path, edges=network.edges, **arrays)  # type: ignore[arg-type]


def recall(about: NetworkRecord, folder: Path) -> Network | None:
    if "partnerships" in about:
        return with_kinds(about["name"], about["nodes"], about["partnerships"], sized=about["sized"])
    if "file" not in about:
        return None if "nodes" not in about else load_network(about["name"], about["nodes"], rng=about["seed"])
    path = folder / f"{file_name(Path(about['file']).stem)}.npz"
    try:
        with np.load(path, allow_pickle=False) as saved:
            edges = saved["edges"]
            if len(edges) != about["edges"] or not ((edges >= 0) & (edges < about["nodes"])).all():
                raise ValueError("it is not this run's network")
            network = from_pairs(about["name"], about["nodes"], edges[:, 0], edges[:, 1], saved.get("weights"))
            network = replace(network, **{k: saved[k].tolist() for k in ("labels", "starts") if k in saved})
            network = with_sides(network, saved["sides"].tolist()) if "sides" in saved else network
            traits = {key.removeprefix("trait "): saved[key].tolist() for key in saved if key.startswith("trait ")}
            return replace(network, traits=traits, side_names=tuple(map(str, saved.get("side_names", ()))))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is missing or damaged: {error}") from None
