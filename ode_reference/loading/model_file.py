"""The model file: from TOML to a `Model`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

from ode_reference.algebra.expressions import TIME, names
from ode_reference.algebra.parser import normal_name
from ode_reference.description.formulas import Formulas
from ode_reference.description.model import Model
from ode_reference.description.parts import Flow, Outline, Parameter, Printed
from ode_reference.errors import InputError, check_known, located, note, own_notes, positive, unknown
from ode_reference.reading.files import beside
from ode_reference.reading.layout import Clock, Layout
from ode_reference.reading.series import read_table

from .contact_files import with_contacts_read
from .equations.table import with_flows
from .expansion import Expansion
from .fitted_on import read_fitted_on
from .formats import read_model_table
from .groups import Groups
from .model_tables import ModelTable, ParameterTable, PrintedTable, as_written, with_changes, with_definitions
from .schema import check_format_version, validate
from .scope import Scope
from .written_flows import WrittenFlows

ModelLike: TypeAlias = Model | str | os.PathLike[str]

_BUILT_IN = Path(__file__).parents[1] / "models"


def model_names() -> list[str]:
    """List the papers' models.

    Returns:
        Their names, for `load_model`.
    """
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def example_models() -> list[str]:
    """Models that show how to write one. They load by name too."""
    return sorted(path.stem for path in _BUILT_IN.glob("examples/*.toml"))


def model_path(model: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """The file of a built-in model, or a path taken from `folder`."""
    if model in model_names():
        return _BUILT_IN / f"{model}.toml"
    path = beside(folder, os.fspath(model))
    if model in example_models() and not os.path.isfile(path):
        return _BUILT_IN / "examples" / f"{model}.toml"
    if not (path.suffix.lower() in (".toml", ".xml", ".sbml") or os.path.isfile(path)):
        raise InputError(
            f"{unknown('model', model, model_names() + example_models())} Or give the path of a .toml or SBML file."
        )
    return path


def load_model(model: str | os.PathLike[str], *, infected: Iterable[str] | None = None) -> Model:
    """Load a model.

    Args:
        model: The name of a built-in model, or the path of a model file or an SBML file.
        infected: The infected compartments, in place of the file's own list. SBML has none.

    Returns:
        The checked model.

    Raises:
        InputError: If the file is wrong. The message names the place and the cause.
    """
    path = model_path(model)
    with located(str(model)), own_notes() as notes:
        named = {} if infected is None else {"infected": split_names(infected)}
        loaded = from_table(read_model_table(path) | named, path.stem, path.parent)
        if loaded.scale != 1:
            note(f"as in its fit, {loaded.name} is scaled to {loaded.population:,.10g} people")
    return replace(loaded, loading_notes=tuple(notes)) if notes else loaded


def as_model(model: ModelLike) -> Model:
    if not isinstance(model, Model | str | os.PathLike):
        raise InputError(f"a model is a Model, the name of a built-in one or the path of a file, not {model!r:.60}")
    return model if isinstance(model, Model) else load_model(model)


def split_names(given: Iterable[str]) -> list[str]:
    """From a list, from text such as "A,B", or from a list of such texts."""
    texts = [given] if isinstance(given, str) else given
    return [name.strip() for text in texts for name in str(text).split(",") if name.strip()]


def from_table(data: Mapping[str, object], default_name: str = "model", folder: Path = Path()) -> Model:
    """`folder` is where the files that it names are."""
    check_format_version(data)
    data = with_contacts_read(data, folder)
    table = validate(ModelTable, with_flows(data) if "equations" in data else data)
    clock = Clock(table.t_start, table.t_end, table.time_unit)
    parameters = {name: _with_its_file(name, own, clock, folder) for name, own in table.parameters.items()}
    table = table.model_copy(update={"name": table.name or default_name, "parameters": parameters})
    if table.t_end <= table.t_start:
        raise InputError(f"t_end must be above {table.t_start:g}, not {table.t_end:g}")
    scope, compartments = Scope(table), list(map(normal_name, table.initial))
    infected, counters = (_listed(key, getattr(table, key), compartments) for key in ("infected", "counters"))
    living = [name for name in compartments if name not in counters]
    if not living or not set(counters).isdisjoint(infected):
        raise InputError("counters: they are not living people, so they can be neither infected nor all there is")
    populations = {normal_name(k): _listed(f"populations {k}", own, living) for k, own in table.populations.items()}
    formulas = Formulas(scope.definitions, (), table.t_start)
    formulas.written_out({name: name for name, p in scope.definitions.items() if not names(p.formula)})  # checks size
    values = formulas.values({}) | {TIME: table.t_start}
    groups = Groups(table.groups, scope)
    groups.check(values)
    written = WrittenFlows(table, scope, living, values)
    expansion = Expansion(table, scope, groups, written.stages, values)
    flows: list[Flow] = []
    for flow in written.flows:
        with located(flow.label):
            flows += expansion.flows(flow)
    quantities = {name: scope.averaged(scope.written_out(name)) for name in scope.quantities}
    for name, formula in quantities.items():
        with located(f"quantity {name}"):
            expansion.totals.know(formula, counters=True)
    content, labelled = as_written(table), _listed("labels", table.labels, [*compartments, *quantities])
    model = Model(
        name=table.name,
        flows=tuple(flows),
        definitions=scope.definitions,
        cells=expansion.cells,
        totals=expansion.totals.sums,
        infected=infected,
        t_end=table.t_end,
        t_start=table.t_start,
        counters=counters,
        groupings=scope.groupings,
        quantities=quantities,
        sums_to_one=groups.sums_to_one,
        outline=Outline(
            flows=tuple(written.outline),
            populations=populations,
            quantities=scope.quantities,
            table=content,
            groups=groups,
            slips=(*written.slips, *expansion.readings),
            in_rates=written.groupings_in_rates(),
            in_contacts=written.groupings_in_contacts(infected, populations),
        ),
        rebuild=partial(_rebuilt, content) if written.stages_vary else None,
        time_unit=table.time_unit,
        title=table.title,
        citation=table.citation,
        notes=tuple(table.notes),
        caution=table.caution,
        printed=_printed(table.printed, scope),
        labels=dict(zip(labelled, table.labels.values(), strict=True)),
        scale=positive("fitted_on: scale", table.fitted_on.scale) if table.fitted_on else 1.0,
        fitted_on=read_fitted_on(table, folder),
    )
    return with_changes(model, table.change)


def _rebuilt(content: Mapping[str, object], definitions: Mapping[str, Parameter]) -> Model:
    return from_table(with_definitions(content, definitions))


def _with_its_file(name: str, table: ParameterTable, clock: Clock, folder: Path) -> ParameterTable:
    """The numbers take the file's place, so that a saved run needs no other file."""
    keys = table.model_dump(include={own.name for own in fields(Layout)}, exclude_none=True)
    listed = table.times is not None or table.values is not None
    with located(f"parameter {name}"):
        if sum([table.value is not None, listed, bool(table.file or table.column or keys)]) > 1:
            raise InputError("give a `value`, or `times` and `values`, or a `file` with its keys; not two of them")
        if not table.file:
            return table
        with located(str(path := beside(folder, table.file))):
            times, values = read_table(path, Layout(**keys, in_model_file=True), clock, table.column or "value")
    source = table.source or table.file
    return ParameterTable(about=table.about, source=source, times=times.tolist(), values=values.tolist())


def _listed(place: str, listed: Iterable[str], known: Sequence[str]) -> tuple[str, ...]:
    found = tuple(map(normal_name, listed))
    for name in found:
        if name not in known:
            raise InputError(f"{place}: {unknown('compartment', name, known)}")
        if found.count(name) > 1:
            raise InputError(f"{place}: {name} is listed twice")
    return found


def _printed(table: PrintedTable, scope: Scope) -> Printed:
    with located("printed"):
        where = {normal_name(name): scope.parsed(value) for name, value in table.where.items()}
        r0 = None if table.r0 is None else scope.parsed(table.r0)
        printed = Printed(r0, where, table.reason, table.claims_global_stability)
        check_known("parameter", sorted(names(printed.full_r0 or 0.0)), scope.definitions)
    return printed
