"""Replicates summed up beside the ODE."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from ode_reference import InputError, Model
from ode_reference.analysis.effective import effective_r
from ode_reference.arrays import Floats
from ode_reference.dynamics.outputs import Outputs, Values
from ode_reference.errors import note

_QUANTILES = {"q025": 0.025, "q500": 0.5, "q975": 0.975}


#: What theory expects, by the name of its column: `ode` and, on a graph, `network_ode`. Rows are times.
Theories: TypeAlias = Mapping[str, Floats]


class Summaries:
    """Each table has `time`, what it is of, `ode`, the agents' `mean`, `sd` and quantiles, and any `network_ode`.

    `values` are by replicate, time, and state or tally. With None, a table has only the theories. The runs'
    `registers`, by replicate and time too, are needed for quantities that use a parameter which a trigger sets.
    """

    def __init__(
        self, model: Model, times: Floats, theories: Theories, values: Values | None, registers: Floats | None = None
    ) -> None:
        self.model, self.times, self.theories, self.values = model, times, theories, values
        self.outputs, self._registers = Outputs(model), registers
        if "ode" in theories:
            self.theories = {**theories, "ode": self.outputs.without_rule_counts(theories["ode"])}

    def of(self, function: Callable[[Values], Values], key: str, names: Sequence[str]) -> pd.DataFrame:
        """Tabulate a function of the values, whose result has a last axis with an element for each of `names`."""
        table = {"time": np.repeat(self.times, len(names)), key: np.tile(np.array(names, object), len(self.times))}
        theories = {name: function(values).ravel() for name, values in self.theories.items()}
        table |= {"ode": theories["ode"]} if "ode" in theories else {}
        if self.values is not None:
            runs = np.ascontiguousarray(function(self.values).reshape(len(self.values), -1).T)
            with np.errstate(invalid="ignore"):  # a quantity may be infinite
                table["mean"] = runs.mean(axis=1)
                table["sd"] = runs.std(axis=1, ddof=1) if runs.shape[1] > 1 else np.full(len(runs), np.nan)
                table |= zip(_QUANTILES, np.quantile(runs, list(_QUANTILES.values()), axis=1), strict=True)
        return pd.DataFrame(table | theories)

    def compartments(self) -> pd.DataFrame:
        return self.of(self.outputs.counts, "compartment", self.model.compartments)

    def incidence(self) -> pd.DataFrame:
        names = [name for name in self.model.tallies if name not in self.model.cells]

        firsts = [values[..., 0, :] for values in (self.values, *self.theories.values()) if values is not None]
        if early := [name for name in names if any((self.outputs.tally(first, name) > 0).any() for first in firsts)]:
            note(
                f"the events of {' and '.join(early)} at the very start come before the first output, so they count in "
                "totals but in no interval of incidence. To see them there, make the change a little later"
            )

        def rates(values: Values) -> Values:
            return np.stack([self.outputs.rate(self.times, values, name) for name in names], axis=-1)

        return self.of(rates, "measure", names)[len(names) :].reset_index(drop=True)

    def quantities(self) -> pd.DataFrame:
        def quantities(values: Values) -> Values:
            if values is self.values and self._registers is not None:  # a theory's values hold their own
                values = self.outputs.with_registers(values, self._registers)
            return self.outputs.quantities(self.times, values)

        return self.of(quantities, "quantity", list(self.model.quantities))

    def prevalence(self, group: tuple[str, ...] | None = None) -> pd.DataFrame:
        return self.of(lambda values: self.outputs.prevalence(values, group), "", [""]).drop(columns="")

    def overview(self) -> pd.DataFrame:
        followed = self.theories.get("network_ode", self.theories.get("ode"))

        def both(values: Values) -> Values:
            incidence = self.outputs.incidence(self.times, values, followed)
            return np.stack([self.outputs.prevalence(values), incidence], axis=-1)

        parts = [self.of(both, "measure", ["prevalence", "incidence_per_100"])]
        if "ode" in self.theories:
            found = effective_r(self.model, self.times, self.theories["ode"])
            parts.append(pd.DataFrame({"time": self.times, "measure": "effective_r", "ode": found}))
        return pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)

    def groups(self) -> pd.DataFrame:
        names, in_group = self.model.compartments, self.outputs.in_group
        return self._by_group(lambda group: self.of(partial(in_group, group=group), "compartment", names))

    def _by_group(self, table_of: Callable[[tuple[str, ...]], pd.DataFrame]) -> pd.DataFrame:
        if not (groupings := self.model.groupings):
            raise InputError(f"{self.model.name} has no groups")
        tables = [table_of(group).assign(**dict(zip(groupings, group, strict=True))) for group in self.outputs.groups]
        whole = pd.concat(tables).sort_values("time", kind="stable", ignore_index=True)
        return whole[list(dict.fromkeys([*groupings, *whole]))]

    def extras(self) -> dict[str, pd.DataFrame]:
        """Return the tables that only some models have."""
        model, found = self.model, {}
        if model.quantities:
            found["quantities"] = self.quantities()
        if model.groupings:
            found["groups"] = self.groups()
        if model.groupings and model.infected:
            found["group_prevalence"] = self._by_group(self.prevalence)
        if model.infected:
            found["overview"] = self.overview()
        return found
