"""One person."""

from collections.abc import Hashable

import mesa


class Person(mesa.Agent):  # type: ignore[misc]
    """A person, at the node `label` of the model's graph. Subclasses and hooks may add attributes."""

    def __init__(self, model: mesa.Model, label: Hashable) -> None:
        super().__init__(model)
        self.label = label
        self._compartment: str | None = None

    @property
    def compartment(self) -> str | None:
        """None after death. To change it, call the model's `move`."""
        return self._compartment

    @property
    def infected(self) -> bool:
        return self._compartment in self.model.description.infected

    @property
    def partners(self) -> list["Person"]:
        """The present partners. The complete graph is never stored, so there the list is empty."""
        graph = self.model.graph
        return [self.model.people[label] for label in graph[self.label]] if self._compartment else []

    def remove(self) -> None:
        """Die, and so leave the graph and the model."""
        if self._compartment is None:
            super().remove()
        else:
            self.model.move(self, None)

    def __repr__(self) -> str:
        return f"Person({self.label!r}, {self._compartment or 'dead'})"


def set_compartment(person: Person, compartment: str | None) -> None:
    """For the model alone, which keeps the rates in step."""
    person._compartment = compartment
