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

from .change_tables import events_named, with_interventions
from .contact_files import with_contacts_read
from .equations.table import with_flows
from .expansion import Expansion
from .fitted_on import read_fitted_on
from .formats import is_model_text, table_from_dict, table_from_file, table_from_text
from .groups import Groups
from .model_tables import ModelTable, ParameterTable, PrintedTable, as_written, with_definitions
from .schema import check_format_version, validate
from .scope import Scope
from .written_flows import WrittenFlows

ModelSource: TypeAlias = str | os.PathLike[str] | Mapping[str, object]
ModelLike: TypeAlias = Model | ModelSource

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


def load_model(model: ModelSource, *, infected: Iterable[str] | None = None) -> Model:
    """Load a model from its name, its file, its text or a dict.

    Text and dicts have the keys of a model file. Such a model is called "model" unless it has a `name`, and the data
    files that it names are looked for in the working folder.

    Args:
        model: The name of a built-in model; the path or the text of a TOML or SBML file; or a dict.
        infected: The infected compartments, in place of the model's own list. SBML has none.

    Returns:
        The checked model.

    Raises:
        InputError: If the model is wrong. The message names the place and the cause.

    Examples:
        >>> built_in = hivabm.load_model("james2017")
        >>> from_text = hivabm.load_model('''
        ...     t_end = 50
        ...     infected = ["I"]
        ...     initial = { S = 990, I = 10 }
        ...     parameters = { beta = 0.3, gamma = 0.1 }
        ...     [equations]
        ...     S = "gamma*I - beta*S*I/N"
        ...     I = "beta*S*I/N - gamma*I"
        ... ''')
        >>> round(hivabm.r0(from_text), 6)
        3.0
        >>> from_dict = hivabm.load_model({
        ...     "t_end": 50,
        ...     "initial": {"A": 100, "B": 0},
        ...     "flow": [{"from": "A", "to": "B", "per_person": 0.1}],
        ... })
        >>> from_dict.compartments
        ('A', 'B')
    """
    path = Path("model")  # for text or a dict, this gives the default name and the working folder
    if isinstance(model, Mapping):
        source, read = "the model's dict", partial(table_from_dict, model)
    elif isinstance(model, str) and is_model_text(model):
        source, read = "the model's text", partial(table_from_text, model)
    elif isinstance(model, str | os.PathLike):
        path = model_path(model)
        source, read = str(model), partial(table_from_file, path)
    else:
        raise InputError(f"a model is loaded from a built-in name, a path, TOML text or a dict, not {model!r:.60}")
    with located(source), own_notes() as notes:
        named = {} if infected is None else {"infected": split_names(infected)}
        loaded = from_table(read() | named, path.stem, path.parent)
        if loaded.scale != 1:
            note(f"as in its fit, {loaded.name} is scaled to {loaded.population:,.10g} people")
    return replace(loaded, loading_notes=tuple(notes)) if notes else loaded


def as_model(model: ModelLike) -> Model:
    return model if isinstance(model, Model) else load_model(model)


def split_names(given: Iterable[str]) -> list[str]:
    """Read names from a list, from text such as "A,B", or from a list of such texts."""
    texts = [given] if isinstance(given, str) else given
    return [name.strip() for text in texts for name in str(text).split(",") if name.strip()]


def from_table(
    data: Mapping[str, object], default_name: str = "model", folder: Path = Path(), events: Sequence[str] = ()
) -> Model:
    """Build a model from its file's content. The data files that it names are looked for in `folder`.

    `events` are the names of rules and moves that will be added to it, and that its quantities may use.
    """
    check_format_version(data)
    data = with_contacts_read(data, folder)
    table = validate(ModelTable, with_flows(data) if "equations" in data else data)
    clock = Clock(table.t_start, table.t_end, table.time_unit)
    parameters = {name: _with_its_file(name, entry, clock, folder) for name, entry in table.parameters.items()}
    table = table.model_copy(update={"name": table.name or default_name, "parameters": parameters})
    if table.t_end <= table.t_start:
        raise InputError(f"t_end must be above {table.t_start:g}, not {table.t_end:g}")
    events = (*events, *events_named(table.change, table.rule))
    scope, compartments = Scope(table, events), list(map(normal_name, table.initial))
    infected, counters = (_listed(key, getattr(table, key), compartments) for key in ("infected", "counters"))
    living = [name for name in compartments if name not in counters]
    if not living or not set(counters).isdisjoint(infected):
        raise InputError("counters: they are not living people, so they can be neither infected nor all there is")
    populations = {normal_name(k): _listed(f"populations {k}", given, living) for k, given in table.populations.items()}
    formulas = Formulas(scope.definitions, (), table.t_start)
    formulas.written_out({name: name for name, p in scope.definitions.items() if not names(p.formula)})  # checks size
    values = formulas.values({}) | {TIME: table.t_start}
    groups = Groups(table.groups, scope)
    groups.check(values)
    written = WrittenFlows(table, scope, living, values)
    expansion = Expansion(table, groups, written.stages, values)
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
        stays=tuple(written.stays),
        invariants=tuple(dict.fromkeys(written.invariants)),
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
        rebuild=partial(_rebuilt, content, events) if written.stages_vary else None,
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
    return with_interventions(model, table.change, table.rule)


def _rebuilt(content: Mapping[str, object], events: Sequence[str], definitions: Mapping[str, Parameter]) -> Model:
    return from_table(with_definitions(content, definitions), events=events)


def _with_its_file(name: str, table: ParameterTable, clock: Clock, folder: Path) -> ParameterTable:
    """Replace a parameter's data file by its numbers, so that a saved run needs no other file."""
    keys = table.model_dump(include={key.name for key in fields(Layout)}, exclude_none=True)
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
