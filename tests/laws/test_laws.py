"""Each law on a few random models, and on more among the slow tests."""

import ast
from pathlib import Path

import pytest

from .features import FEATURES
from .judging import MOST_UNJUDGED
from .laws import LAWS


@pytest.mark.parametrize("slow", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["quick", "slow"])
@pytest.mark.parametrize("name", LAWS)
def test_the_law_holds(name, slow):
    law = LAWS[name]
    quick, more, _ = law.models
    verdicts = [law.verdict(law.family.case(seed)) for seed in (range(quick, quick + more) if slow else range(quick))]
    if broken := [own.words for own in verdicts if own.outcome == "broken"]:
        pytest.fail(f"{len(broken)} of {len(verdicts)} models break it. The first:\n{broken[0]}", pytrace=False)
    unjudged = [own.words for own in verdicts if own.outcome != "held"]
    assert len(unjudged) <= max(MOST_UNJUDGED * len(verdicts), 1), unjudged


def test_the_quick_models_have_every_feature():
    used = {name for law in LAWS.values() for seed in range(law.models[0]) for name in law.family.features(seed)}
    assert used == set(FEATURES)


@pytest.mark.parametrize("name", ["reference", "timeline", "case"])
def test_the_reference_shares_no_code_with_the_product(name):
    nodes = list(ast.walk(ast.parse(Path(__file__).with_name(f"{name}.py").read_text(encoding="utf-8"))))
    imported = {own.name for node in nodes if isinstance(node, ast.Import) for own in node.names}
    imported |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert imported <= {
        "case",
        "collections",
        "timeline",
        "copy",
        "dataclasses",
        "itertools",
        "math",
        "numpy",
        "re",
        "tomli_w",
    }


@pytest.mark.slow
def test_the_reference_shortens_steps_that_are_unstable():
    """Tracing is so fast here that four steps to a unit of time overflow."""
    law = LAWS["ode_is_the_references"]
    features = "named_routes infection_for_life tracing_by_contact logistic_births mass_move risk_groups"
    verdict = law.verdict(law.family.case(405266, [*features.split(), "force_as_a_quantity"]))
    assert verdict.outcome == "held", verdict.words


@pytest.mark.slow
@pytest.mark.parametrize("more", [[], ["mass_action"]], ids=str)
def test_an_empty_queue_for_partners_does_not_stall_a_fading_epidemic(more):
    """Rounding noise in such a queue is huge in logarithms, in which the solver follows the last of the infected."""
    law = LAWS["growth_changes_sign_at_the_networks_r0"]
    verdict = law.verdict(law.family.case(390002, ["births_and_deaths", "mixing_matrix", *more]))
    assert verdict.outcome == "held", verdict.words
