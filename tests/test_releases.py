"""A program written against a release keeps working. A file in releases/ has what its release adds; none is edited."""

import inspect
import json
from functools import reduce
from importlib import import_module

import pytest
import typer.main

import abm
import experiments
import ode_reference as ode
from experiments.cli.app import app
from tests.support import ROOT

RELEASES = [json.loads(path.read_text("utf-8")) for path in sorted(ROOT.glob("tests/releases/*.json"))]


def pinned(part):
    return pytest.mark.parametrize(
        ("name", "then"), [item for release in RELEASES for item in release.get(part, {}).items()]
    )


def arguments(function):
    """As (name, kind, default)."""
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def flags(command):
    """By flag, or by position: whether it takes a value, and whether it repeats."""
    found = {}
    for position, p in enumerate(typer.main.get_command(app).commands[command].params):
        for flag in p.opts if p.param_type_name == "option" else [f"argument {position + 1}"]:
            found[flag] = [not getattr(p, "is_flag", False), p.multiple or p.nargs == -1]
    return found


def instance(name):
    model = ode.load_model("james2017").with_population(20)
    return {
        "Model": lambda: model,
        "Equilibrium": lambda: ode.equilibria(model)[0],
        "MasterEquation": lambda: ode.master_equation(model.with_initial(S=19, H=1), takeoff=3),
        "Result": lambda: abm.simulate(model, replicates=2, events=True, rng=1),
        "Network": lambda: abm.load_network("regular:2", 20, rng=1),
        "EpidemicModel": lambda: abm.EpidemicModel(model, "regular:2", events=True, rng=1),
        "Person": lambda: instance("EpidemicModel").people[0],
        "Results": lambda: experiments.ode(model),
    }[name]()


def outputs(folder):
    """Each file, with the columns of a table or the keys of a record."""
    found = {}
    for path in sorted(folder.glob("[!.]*")):
        found[path.name] = path.read_text("utf-8").partition("\n")[0].split(",") if path.suffix == ".csv" else []
        if path.suffix == ".json":
            record = json.loads(path.read_bytes())
            found[path.name] = [*record, *(f"{a}.{b}" for a in ("options", "findings") for b in record.get(a, ()))]
    return found


def nested_keys(value, path=""):
    """The dotted path of every key in some JSON, at any depth. The items of a list share its path."""
    if isinstance(value, list):
        return set().union(*(nested_keys(item, path) for item in value))
    if isinstance(value, dict):
        return {path + key for key in value}.union(*(nested_keys(value[key], f"{path}{key}.") for key in value))
    return set()


def evaluated(expression):
    """The value of a line of a user's program."""
    model = ode.load_model(ROOT / "tests/formats/2/model.toml")
    small = ode.load_model(ROOT / "tests/formats/2/equations.toml")
    graph = ROOT / "tests/formats/2/partnerships.toml"
    names = {"abm": abm, "experiments": experiments, "ode": ode, "model": model, "small": small, "graph": graph}
    return eval(expression, names)


@pinned("names")
def test_public_names(name, then):
    package = import_module(name)
    assert set(then) <= set(package.__all__)
    assert all(getattr(package, each) for each in then)


@pinned("members")
def test_documented_members(name, then):
    thing = instance(name)
    assert [member for member in then if not hasattr(thing, member)] == []


@pinned("bases")
def test_base_classes(name, then):
    module, _, member = name.partition(":")
    assert set(then) <= {base.__name__ for base in getattr(import_module(module), member).__mro__}


@pinned("built_in")
def test_built_in_names_and_the_version(name, then, hivabm):
    assert set(then) <= set(hivabm(name).out.split())


@pytest.mark.slow
@pinned("returned")
def test_the_columns_and_keys_that_python_returns(name, then):
    assert list(evaluated(name))[: len(then)] == then


@pytest.mark.slow
@pinned("json")
def test_the_keys_of_json_at_every_depth(name, then, hivabm):
    printed = hivabm(*(ROOT / word if word.startswith("tests/") else word for word in name.split()), "--json").out
    assert set(then) <= nested_keys(json.loads(printed))


@pinned("calls")
def test_arguments(name, then):
    module, _, path = name.partition(":")
    now = arguments(reduce(getattr, path.split("."), import_module(module)))
    by_position = [argument for argument in then if "POSITIONAL" in argument[1]]
    assert [argument[:2] for argument in now[: len(by_position)]] == [argument[:2] for argument in by_position]
    optional = [[name, kind, "required"] for name, kind, _ in now]  # what was required may gain a default
    assert [argument for argument in then if argument not in now + optional] == []
    assert [argument for argument in now if argument not in then and argument[2] == "required"] == []


@pinned("flags")
def test_flags(name, then):
    assert then.items() <= flags(name).items()


@pytest.mark.slow
@pinned("outputs")
def test_files_columns_and_keys(name, then, hivabm, tmp_path):
    hivabm(*(ROOT / word if word.startswith("tests/") else word for word in name.split()), "--out o")
    now = outputs(tmp_path / "o")
    assert set(then) <= set(now)
    for file, names in then.items():
        assert now[file][: len(names)] == names if file.endswith(".csv") else set(names) <= set(now[file]), file
