"""The page: Mesa's SolaraViz plays the model, with our inputs and pictures around it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.resources import files

import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter

from ode_reference import InputError, Model, load_model, model_names

from . import controls, drawing
from .choices import Choices, Plan, plan, with_model
from .live import LiveEpidemic, Stage

_STYLE = (files(__package__) / "page.css").read_text(encoding="utf-8")
_models: dict[str, Model] = {}


def offer(first: Model | None) -> None:
    """Fill the list of models. A page opens on the first."""
    built_in = {name: load_model(name) for name in model_names()}
    _models.clear()
    if first is not None:
        namesake = built_in.get(first.name, first) != first
        _models[f"{first.name} (yours)" if namesake else first.name] = first
    _models.update({name: model for name, model in built_in.items() if name not in _models})


@dataclass(frozen=True, eq=False)
class _State:
    choices: Choices
    plan: Plan | None = None  # the last that was valid
    problem: str = ""

    def choose(self, choices: Choices) -> "_State":
        try:
            return _State(choices, plan(choices))
        except InputError as error:
            return replace(self, choices=choices, problem=str(error))


def _opening_state() -> _State:
    choices = with_model(Choices(first := next(iter(_models.values()))), first)
    state = _State(choices).choose(choices)
    if state.plan or first.rules:
        return state
    return state.choose(replace(choices, network="complete"))  # some rates need it


@solara.component
def Page() -> None:
    state = solara.use_reactive(solara.use_memo(_opening_state, []))

    def edit(change: Callable[[Choices], Choices]) -> None:
        old = state.peek()
        if (choices := change(old.choices)) != old.choices:
            state.set(old.choose(choices))

    now = state.value
    solara.Style(_STYLE)
    solara.Title("hivabm")
    with solara.Sidebar():
        controls.setting(_models, now.choices, edit)
    with solara.Div(classes=["dashboard"]):
        if now.plan:
            _Player(now.plan).key("player")
        if now.problem:
            with solara.Div(classes=["problem"]).key("problem"):
                solara.Error(f"Not applied: {now.problem}")
        with solara.Div().key("parameters"):
            controls.parameters(now.choices, edit)


@solara.component
def _Player(plan: Plan) -> None:
    stage = solara.use_memo(lambda: Stage(plan), [])
    epidemic = solara.use_reactive(solara.use_memo(lambda: LiveEpidemic(stage), []))
    # SolaraViz keeps Play disabled after a run's end. Leaving it out for one render makes it forget.
    renewing = solara.use_reactive(False)

    def restart() -> None:
        if stage.plan is not plan:
            stage.plan, ended = plan, not epidemic.peek().running
            epidemic.set(LiveEpidemic(stage, play_on=True))
            renewing.set(ended)

    solara.use_effect(restart, [plan])
    solara.use_effect(lambda: renewing.set(False), [renewing.value])
    with solara.Div(style="display: none"):  # all that it shows goes to the sidebar and the title bar
        if not renewing.value:
            # Our pictures are not among its `components`, which it would put in boxes of a fixed height.
            SolaraViz(epidemic, model_params={"stage": stage}, name="hivabm", play_interval=21)
    _Pictures(epidemic.value)


@solara.component
def _Pictures(epidemic: LiveEpidemic) -> None:
    update_counter.get()  # SolaraViz raises it after each step
    plan, frame = epidemic.plan, epidemic.frame
    solara.HTML(
        unsafe_innerHTML=f"<div>{drawing.headline(plan, frame)}</div>"
        f'<div class="pictures"><figure id="graph">{drawing.graph(plan, frame)}</figure>'
        f'<figure id="curves">{drawing.curves(plan, frame)}</figure></div>'
        f'<div class="legend">{drawing.legend(plan, frame)}</div>'
    )
    if epidemic.problem:
        solara.Error(f"The run stopped: {epidemic.problem}")
