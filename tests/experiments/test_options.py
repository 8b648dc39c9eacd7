"""Each group of options is defined once, and every way in draws on that definition."""

import inspect
import re

import pytest

import abm
import experiments
from abm.options import ContactRules, FileOptions, PoolOptions
from ode_reference.options import TimeOptions, options_of
from tests.support import run_apart

CALLS = [
    *((call, ContactRules) for call in (abm.simulate, abm.EpidemicModel, experiments.simulate)),
    *(
        (call, ContactRules)
        for call in (experiments.converge, experiments.extinction, experiments.ode, experiments.analyze)
    ),
    *((call, TimeOptions) for call in (abm.simulate, abm.EpidemicModel, experiments.ode, experiments.converge)),
    *((call, PoolOptions) for call in (abm.simulate, experiments.converge, experiments.extinction, experiments.run)),
    *((experiments.fit, group) for group in (ContactRules, TimeOptions, PoolOptions)),
    (abm.load_network, FileOptions),
]


@pytest.mark.parametrize(("call", "group"), CALLS)
def test_a_call_spells_out_its_groups_with_their_defaults(call, group):
    parameters = inspect.signature(call).parameters
    for name, kind, option in options_of(group):
        assert parameters[name].default == (False if kind is bool else option.default)


def test_the_command_loads_nothing_heavy_for_its_help(tmp_path):
    imported = run_apart("--help", cwd=tmp_path, PYTHONPROFILEIMPORTTIME="1").stderr
    assert "typer" in imported
    assert not re.search(r"\| +(numpy|pydantic|pandas)$", imported, re.MULTILINE)
