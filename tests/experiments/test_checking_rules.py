"""The measured gap between the network ODE and the agents, where there are rules and triggers."""

import numpy as np
import pytest

from abm.contacts.arrangement import arrange
from abm.options import DEFAULT_RULES
from experiments.checking.trials import check_network_ode
from ode_reference.description.rules import without_rules
from tests.ode_reference.dynamics.test_rule_terms import MODEL, traced


@pytest.mark.slow
def test_the_gap_is_small_with_the_rules_terms_and_is_reported_without_them():
    model = traced(MODEL.with_parameters(beta=4, cover=0.2).with_population(10_000).with_initial(I=300), "cover")
    model = model.with_change(when="prevalence >= 0.1", set={"cover": 0.6})
    model, contacts = arrange(model, "regular:6", DEFAULT_RULES, 1)
    times = np.linspace(0, 6, 101)
    right = check_network_ode(model, contacts, times, events=3e6)
    assert not right["cautions"]
    assert not right["gaps"][0]["too_large"]
    untraced = contacts.network_ode(without_rules(model), times)["network_ode"]
    assert "is off by" in check_network_ode(model, contacts, times, untraced, events=3e6)["cautions"][0]
