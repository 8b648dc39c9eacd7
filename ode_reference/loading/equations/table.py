"""`[equations]` in a model file's table, to `[[flow]]` tables."""

import re
from collections.abc import Collection, Mapping

from ode_reference import limits
from ode_reference.algebra.expressions import Expr, names, to_text
from ode_reference.algebra.parser import name_and_groups, normal_name, parse
from ode_reference.description.parts import Flow
from ode_reference.errors import InputError, finite, located, note, unknown
from ode_reference.loading.flow_tables import FlowTable
from ode_reference.loading.model_tables import ModelTable
from ode_reference.loading.schema import validate

from .inference import inferred_flows
from .scope import Context, Scope

_LEFT_SIDES = r"d\s*\(?\s*(\w+)\s*\)?\s*(?:\(t\))?\s*/\s*dt|(\w+)\s*['′’]?\s*(?:\(t\))?"


def with_flows(data: Mapping[str, object]) -> dict[str, object]:
    """A model file's table, with flows in place of its equations. Those that it has keep their numbers."""
    rest = {key: value for key, value in data.items() if key != "equations"}
    # First, since a misspelt table would otherwise show as an unknown name in some equation.
    table = validate(ModelTable, {"flow": []} | rest)
    written, inferred = validate(Context, data).flow, flows_from_equations(data)
    for number, flow in enumerate(table.flow, start=1):
        with located(flow.written_as or f"flow {number}"):
            repeated = any(_may_repeat(flow, other, table.initial) for other in inferred)
        if repeated:
            note(f"flow {number} joins compartments that the equations join too; both count, so is one meant to go?")
    note("the flows are inferred from the equations; check them once with `hivabm models`")
    return rest | {"flow": [*written, *inferred]}


def _may_repeat(flow: FlowTable, inferred: Mapping[str, object], compartments: Collection[str]) -> bool:
    """Whether they have the same ends, unless the flow's rate has a compartment that the equation's term lacks."""
    same_origin = inferred["from"] in flow.origin if "from" in inferred else not flow.origin
    if not same_origin or inferred.get("to") not in flow.targets:
        return False
    used = names(parse(str(flow.rate or flow.per_person or 0))).intersection(compartments)
    return used <= names(parse(str(inferred["rate"]))) | set(flow.origin)


def flows_from_equations(data: Mapping[str, object]) -> list[dict[str, object]]:
    """The tables of the flows that have the ODE in `data["equations"]`."""
    table = validate(Context, data)
    finite("the number of equations", len(table.equations), 1, limits.COMPARTMENTS)
    scope = Scope(table)
    equations = _equations(table, scope)
    order = {name: index for index, name in enumerate([None, *map(normal_name, table.initial)])}
    flows = inferred_flows(equations, scope)
    for flow in flows:
        if table.groups and flow.origin is None and flow.target in scope.counters and scope.varies(flow.rate):
            note(
                f"equations: {flow.target} counts {to_text(flow.rate)} for all groups together, without their mixing "
                "or their own parameters. The results count infections and deaths exactly"
            )
    flows.sort(key=lambda flow: (order.get(flow.origin, 0), flow.target is None))
    return [_flow_table(flow) for flow in flows]


def _flow_table(flow: Flow) -> dict[str, object]:
    ends = {key: end for key, end in (("from", flow.origin), ("to", flow.target)) if end is not None}
    return {**ends, "rate": to_text(flow.rate), "written_as": f"the equation of {flow.target or flow.origin}"}


def _equations(table: Context, scope: Scope) -> dict[str, Expr]:
    declared = [*map(normal_name, table.initial), *sorted(scope.counters)]
    known = dict.fromkeys([*map(normal_name, (*table.parameters, *table.quantities)), *declared, *scope.totals])
    equations: dict[str, Expr] = {}
    for key, text in table.equations.items():
        left = re.fullmatch(_LEFT_SIDES, normal_name(key))
        name = (left[1] or left[2]) if left else key
        if name not in declared:
            raise InputError(f"equations: {unknown('compartment', name, declared)} [initial] declares them.")
        if name in equations:
            raise InputError(f"equations: {name} has two equations")
        with located(f"the equation of {name}"):
            equations[name] = parse(text) if isinstance(text, str) else text
            for used in sorted(names(equations[name])):
                if name_and_groups(used)[0] not in known and used not in ("t", "pi"):
                    raise unknown("name", used, known)
    for name in declared:
        if name not in equations and not table.flow:
            raise InputError(f"equations: {name} has none; write {name} = 0 if it never changes")
    return equations
