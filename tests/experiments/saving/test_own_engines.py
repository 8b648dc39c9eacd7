"""The kept work of a user's engine is used by that engine alone."""

import pytest

import experiments
from experiments.saving.engines import OwnEngine
from experiments.saving.journal import Journal
from ode_reference import InputError, Note, load_model

SCRIPT = """
import abm, dataclasses, functools, types
import numpy as np

RATE, TABLE, SPARE = 0.11, {"a": np.array([0.12]), "b": {"x", "y"}}, 0.99
settings = types.ModuleType("settings")
settings.rate = 0.13
GENERATOR = np.random.default_rng()

@dataclasses.dataclass(slots=True)
class Dose:
    size: float
DOSE = Dose(0.14)

@functools.cache
def helper(x=0.15):
    return x + sum(RATE for _ in range(2))

class Base(abm.EpidemicModel):
    p = 0.16
    @property
    def q(self):
        return 0.17 + TABLE["a"][0] + settings.rate + DOSE.size + helper() + (GENERATOR is None)

def make(p):
    class Engine(Base):
        def accept_transmission(self, *given):
            return self.random.random() < 0.18 * p * self.p * self.q * self.r and super().accept_transmission(*given)
    return Engine

Engine = make(0.19)
Engine.r = 0.21
"""


def engine(script=SCRIPT):
    """With no source to be had, as on standard input."""
    exec(script, names := {"__name__": "__main__"})
    return names["Engine"]


@pytest.mark.parametrize("value", [f"0.{k}" for k in (*range(11, 20), 21)])
def test_any_value_that_it_uses_makes_it_another(value):
    assert OwnEngine(engine()).description != OwnEngine(engine(SCRIPT.replace(value, "0.5"))).description


def test_other_lines_of_the_script_do_not():
    assert OwnEngine(engine()).description == OwnEngine(engine("\n" + SCRIPT.replace("0.99", "0.5"))).description


def test_only_the_same_engine_goes_on_and_hears_what_was_assumed(tmp_path, monkeypatch):
    monkeypatch.setattr(experiments.Results, "figures", lambda _: {})
    own, add = engine(), Journal.add

    def simulate():
        asked = {"t_end": 2, "points": 3, "replicates": 4, "workers": 1, "rng": 1}
        experiments.simulate(load_model("james2017").with_population(40), engine=own, out=tmp_path, **asked)

    def interrupted(journal, *entry):
        add(journal, *entry)
        if journal.done:
            raise KeyboardInterrupt

    with monkeypatch.context() as first:
        first.setattr(Journal, "add", interrupted)
        with pytest.raises(KeyboardInterrupt):
            simulate()
    own.r = 0.0
    with pytest.raises(InputError, match="differs from this in engine"):
        simulate()
    own.r = 0.21
    with pytest.warns(Note, match="resuming .* taken to be unchanged.* but GENERATOR and whatever"):
        simulate()
