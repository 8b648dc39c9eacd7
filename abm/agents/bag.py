"""A set to draw from at random."""

from collections.abc import Hashable, Iterator
from random import Random
from typing import Generic, TypeVar

_Item = TypeVar("_Item", bound=Hashable)


class Bag(Generic[_Item]):
    """Adding, removing and drawing each take constant time, and nothing depends on hash order."""

    def __init__(self) -> None:
        self._items: list[_Item] = []
        self._places: dict[_Item, int] = {}

    def add(self, item: _Item) -> None:
        self._places[item] = len(self._items)
        self._items.append(item)

    def remove(self, item: _Item) -> None:
        place, last = self._places.pop(item), self._items.pop()
        if place < len(self._items):
            self._items[place], self._places[last] = last, place

    def draw(self, random: Random) -> _Item:
        return random.choice(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[_Item]:
        return iter(self._items)
