"""The dashboard with rules and triggers."""

from xml.etree import ElementTree

import pytest

from experiments.dashboard import drawing
from experiments.dashboard.choices import Choices, plan
from experiments.dashboard.live import LiveEpidemic, Stage
from ode_reference import InputError, load_model

MODEL = (
    load_model("prevention")
    .with_population(200)
    .with_rule("diagnoses", origin="S", target="P", chance="uptake", name="offered")
    .with_change(when="t >= 3 and I < 1000", set={"beta": 0.1})
)


@pytest.mark.slow
@pytest.mark.parametrize("uptake", ["0", "1"])
def test_a_slider_reaches_a_rule_and_the_page_says_what_has_happened(uptake):
    epidemic = LiveEpidemic(Stage(plan(Choices(MODEL, {"uptake": uptake}, population="400"))))
    while epidemic.running:
        epidemic.step()
    assert bool(epidemic.frame.events["offered"]) == (uptake == "1")
    parts = (draw(epidemic.plan, epidemic.frame) for draw in (drawing.headline, drawing.curves))
    words = "".join(ElementTree.fromstring(f"<p>{''.join(parts)}</p>").itertext())
    assert "When t >= 3 and I < 1000: fired once, at 3" in words
    assert words.count("without the rules") >= 2


def test_the_complete_graph_is_refused_in_the_pages_own_words():
    with pytest.raises(InputError, match="Choose another network"):
        plan(Choices(MODEL, network="complete"))
