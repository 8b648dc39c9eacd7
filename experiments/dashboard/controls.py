"""The inputs: which model, on which network, with which parameters."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import solara

from ode_reference import InputError, Model
from ode_reference.algebra.parser import name_and_groups, parse_number

from .choices import NETWORKS, Choices, with_model

_Edit = Callable[[Callable[[Choices], Choices]], None]  # applies a change to the latest choices


@solara.component
def _Input(widget: Callable[..., Any], on_change: Callable[[Any], None], **properties: Any) -> Any:
    """Reports only a finished edit. Solara's own inputs lose what is being typed each time a frame is drawn."""
    element = widget(**properties)
    solara.v.use_event(element, "change", lambda _widget, _event, value: on_change(value))
    return element


def setting(models: Mapping[str, Model], choices: Choices, edit: _Edit) -> None:
    def choose_model(name: str) -> None:
        edit(lambda old: with_model(old, models[name]))

    def choose_network(kind: str) -> None:
        edit(lambda old: replace(old, network=kind, shape=NETWORKS[kind][1]))

    def field(label: str, name: str) -> None:
        def enter(typed: object) -> None:
            edit(lambda old: replace(old, **{name: typed}))  # type: ignore[arg-type]

        _Input(solara.v.TextField, enter, label=label, value=getattr(choices, name))

    chosen = next(name for name, model in models.items() if model is choices.model)
    with solara.Card("Model and network", classes=["setting"]):
        solara.Select("Model", list(models), chosen, on_value=choose_model)
        solara.Select("Network", list(NETWORKS), choices.network, on_value=choose_network)
        if about_shape := NETWORKS[choices.network][0]:
            field(about_shape, "shape")
        with solara.Row():
            field("Population", "population")
            field("Turnover", "turnover")


def parameters(choices: Choices, edit: _Edit) -> None:
    with solara.Div(classes=["parameters"]):
        for name, value in _values(choices).items():
            _parameter(name, value, choices, edit)


def _parameter(name: str, value: float, choices: Choices, edit: _Edit) -> None:
    low, high, step = (
        (0, 100, 0.01) if _is_chance(choices.model, name) else _slider_scale(choices.model.parameters[name])
    )
    # The slider counts notches: given the value itself, it would round it and report that as a change.
    notch = round(min(max(value / step, low), high))
    shown = choices.parameters.get(name, f"{value:.6g}")

    def enter(typed: str) -> None:
        if typed != shown:
            edit(lambda old: replace(old, parameters={**old.parameters, name: typed}))

    def slide(to: int) -> None:
        if to != notch:
            enter(f"{to * step:.6g}")

    about = choices.model.definitions[name].about
    with solara.Div(classes=["parameter"]).key(f"{id(choices.model)} {name}"):
        _Input(solara.v.TextField, enter, label=f"{name}: {about}" if about else name, value=shown)
        _Input(solara.v.Slider, slide, value=notch, min=low, max=high, dense=True, hide_details=True)


def _is_chance(model: Model, name: str) -> bool:
    """Whether a parameter is itself a rule's chance or a campaign's share, so that it runs from 0 to 1."""
    shares = [move.share for change in model.changes for move in change.moves]
    return not {name, name_and_groups(name)[0]}.isdisjoint([*shares, *(rule.chance for rule in model.rules)])


def _slider_scale(default: float) -> tuple[int, int, float]:
    """The lowest and highest notch, and a notch's size: from 0 to a round number at least twice the default."""
    reach = max(2 * abs(default), 1e-300) if default else 1.0
    power = 10.0 ** math.floor(math.log10(reach))
    end = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= reach * (1 - 1e-9))
    return -100 if default < 0 else 0, 100, end / 100


def _values(choices: Choices) -> dict[str, float]:
    """Where the sliders stand: formulas follow what they use, and a refused number is shown all the same."""
    with suppress(InputError):
        return choices.model.with_parameters(choices.parameters).parameters
    model, refused = choices.model, {}
    for name, typed in choices.parameters.items():
        try:
            model = model.with_parameters({name: typed})
        except InputError:
            with suppress(InputError):
                refused[name] = parse_number(typed)
    return model.parameters | refused
