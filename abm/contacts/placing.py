"""Puts a model's groups on a graph. `ode_reference.description.structure` defines blocks and lifelong groups.

A graph may give each person's group in some groupings, by a node attribute or by their side. One choice from each of
those groupings is a block. The graph then fixes the size of each block, and the model's start is adjusted to fit. All
else about a person's starting state is drawn at random within their block, anew in each run.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from random import Random

import numpy as np
from numpy.typing import NDArray

from abm.networks.network import Network
from ode_reference import Model, limits
from ode_reference.algebra.expressions import evaluate
from ode_reference.algebra.parser import name_and_groups, normal_name
from ode_reference.arrays import Integers
from ode_reference.description.edges import Blocks, EdgeRule
from ode_reference.description.flows import other_moves
from ode_reference.description.labels import alike_but_for, contact_labels, unused_labels
from ode_reference.description.meetings import Meetings
from ode_reference.errors import InputError, finite, first_few, note, unknown

from .start import Seeding, rounded_states

_ROUNDING = 1e-7  # of a count that is meant to be whole
_SEX = -1  # stands for the index of a grouping, where a model writes the two sexes out as separate compartments


@dataclass(frozen=True, eq=False)
class Placing:
    """Which block each person and each state is in. The default has a single block, so everybody lies at random."""

    blocks: Blocks = field(default_factory=dict)
    names: tuple[str, ...] = ("everybody",)  # of the blocks
    lifelong_groups: Integers = field(default_factory=lambda: np.zeros(1, np.int64))  # by block
    block: Integers | None = None  # by person
    strata: tuple[str, ...] = ("everybody",)  # by block
    #: By block: one number for those that differ only in unused labels, which are next to each other.
    alike: Integers = field(default_factory=lambda: np.zeros(1, np.int64))
    groupings: tuple[int, ...] = ()  # the indices of those that the graph gives
    unused: tuple[int, ...] = ()  # the unused labels among them

    def blocks_of(self, model: Model) -> Integers:
        """Return the block of each state."""
        return EdgeRule(blocks=self.blocks).blocks_of(model)

    def node_types(self, network: Network) -> NDArray[np.uint8] | None:
        """Return each person's node type, or None if there is only one."""
        if self.block is None or not self.lifelong_groups.any():
            return network.sides
        sides = 0 if network.sides is None else network.sides
        distinct, node_types = np.unique(2 * self.lifelong_groups[self.block] + sides, return_inverse=True)
        finite("the number of groups that a network gives, times its sides,", len(distinct), high=limits.NODE_TYPES)
        return node_types.astype(np.uint8)

    def rule(self, network: Network, transmission: str) -> EdgeRule:
        """Count the people in each block and the weight of the edges between blocks, for the rate along an edge."""
        size = len(self.names)
        if self.block is None:
            people = np.array([float(network.size)])
            edges = np.array([[float(len(network.edges) if network.weights is None else network.weights.sum())]])
        else:
            a, b = self.block[network.edges].T
            people = np.bincount(self.block, minlength=size).astype(float)
            edges = np.bincount(a * size + b, network.weights, size**2).reshape(size, size).astype(float)
        two_sided = network.sides is not None
        return EdgeRule.counted(transmission, self.blocks, self.strata, people, edges + edges.T, two_sided=two_sided)

    def at_random(self, model: Model, random: Random) -> list[str]:
        """Draw each person's starting state, within their block."""
        counts, seedings = self.whole_and_drawn(model, model.start)
        for drawn, mix in seedings:
            for name, donor, _ in random.choices(mix, [chance for *_, chance in mix], k=drawn):
                counts[name] += 1
                counts[donor] -= 1
        starts = [name for name, count in counts.items() for _ in range(count)]
        random.shuffle(starts)
        if self.block is None:
            return starts
        # With both the states and the people in order of block, each person takes the state of the same rank.
        starts.sort(key=self.block_by_state(model).__getitem__)
        return [starts[k] for k in self.block.argsort(kind="stable").argsort()]

    def block_by_state(self, model: Model) -> dict[str, int]:
        return dict(zip(model.states, self.blocks_of(model).tolist(), strict=True))

    def _block_sizes(self) -> Integers:
        assert self.block is not None
        return np.bincount(self.block, minlength=len(self.names))

    def among_anybody(self, model: Model, shares: Mapping[str, float], name: str) -> dict[str, float]:
        """Spread the shares of index cases, by state, over the groups of each unused label that `name` leaves open.

        The groups get cases in proportion to their sizes on the graph, so that a case is as likely to be anybody.
        """
        found, named, groupings = dict(shares), set(name_and_groups(name)[1]), list(model.groupings.values())
        if left_open := [k for k in self.unused if named.isdisjoint(groupings[k])]:
            block, sizes = self.block_by_state(model), self._block_sizes().tolist()
            for states in alike_but_for(model, shares, left_open):
                if people := sum(sizes[block[state]] for state in states):
                    per_person = sum(shares[state] for state in states) / people
                    found |= {state: per_person * sizes[block[state]] for state in states}
        return found

    def fitted(self, model: Model, counts: Mapping[str, float]) -> dict[str, float]:
        """Adjust counts by state until each block has as many as on the graph. The uninfected take up the difference.

        They come back whole, except among the groups of an unused label that the start says nothing about. An index
        case must then be as likely to be any person as without the label. So only the sum over the label's groups is
        whole, and it is split as the graph's people are. `whole_and_drawn` leaves the fractions to chance.
        """
        if self.block is None:
            return rounded_states(model, counts)
        block, sizes = self.block_by_state(model), self._block_sizes()
        alike_sizes = np.bincount(self.alike, sizes)
        shares = sizes / np.maximum(alike_sizes, 1)[self.alike]
        on_graph = {name: float(shares[k]) for name, k in block.items()}
        written = {name: evaluate(model.cells[name].share, model.values) for name in model.states}
        sets = alike_but_for(model, model.states, self.unused)
        # The start says nothing about the labels if it only follows their shares, in the file or on the graph.
        if self.unused and all(any(_in_proportion(each, counts, by) for by in (written, on_graph)) for each in sets):
            alike = {name: int(self.alike[k]) for name, k in block.items()}
            sums = _scaled_to(model, counts, alike, alike_sizes.tolist(), self.unused)
            counts = {name: round(sum(map(sums.__getitem__, each))) * on_graph[name] for each in sets for name in each}
            counts = {name: counts[name] for name in model.states}
            whole, seedings = self.whole_and_drawn(model, counts)
            most_drawn = sum(drawn for drawn, _ in seedings)
            if all(whole[donor] >= most_drawn for _, outcomes in seedings for _, donor, _ in outcomes):
                return counts
        return _scaled_to(model, counts, block, sizes.tolist())

    def whole_and_drawn(self, model: Model, counts: Mapping[str, float]) -> tuple[dict[str, int], list[Seeding]]:
        """Split `fitted` counts into their whole parts, and seedings that draw the rest.

        Among states that differ only in unused labels, the fractions add up to a whole number n. Drawing n people,
        each into a state with the chance fraction / n, gives every state its mean. Until they are drawn, those people
        are counted in their block's *donor*, which is its largest state. So no draw changes the size of a block.
        """
        whole, seedings = {name: int(count + _ROUNDING) for name, count in counts.items()}, list[Seeding]()
        if not self.unused:
            return whole, seedings
        block, donors = self.block_by_state(model), dict[int, str]()
        sets = alike_but_for(model, model.states, self.unused)
        for states in sorted(sets, key=lambda states: -round(sum(map(counts.__getitem__, states)))):
            for name in states:
                donors.setdefault(block[name], name)
            fractions = {name: part for name in states if (part := counts[name] - whole[name]) > _ROUNDING}
            if fractions and donors[block[states[0]]] != states[0]:
                n = round(sum(fractions.values()))
                seedings.append((n, tuple((name, donors[block[name]], part / n) for name, part in fractions.items())))
        for k, donor in donors.items():
            whole[donor] += round(sum(counts[name] - whole[name] for name in counts if block[name] == k))
        return whole, seedings


def _in_proportion(states: Sequence[str], counts: Mapping[str, float], shares: Mapping[str, float]) -> bool:
    a, b = (np.array([numbers[name] for name in states]) for numbers in (counts, shares))
    return bool(np.allclose(a * b.sum(), b * a.sum(), rtol=1e-9, atol=0))


def _scaled_to(
    model: Model, counts: Mapping[str, float], block: Mapping[str, int], sizes: list[int], unrounded: Sequence[int] = ()
) -> dict[str, float]:
    """Scale each block's uninfected until the block has its size; or all its people, if the infected do not fit."""
    whole = rounded_states(model, counts, unrounded)
    for k, size in enumerate(sizes):
        states = [name for name in model.states if block[name] == k]
        infected = round(sum(whole[name] for name in states if name in model.infected_states))
        uninfected = [name for name in states if name not in model.infected_states]
        scaled, wanted = (uninfected, size - infected) if uninfected and infected <= size else (states, size)
        # A trace in the first state gives the people somewhere to go if all are empty.
        shares = {name: counts[name] or (1e-12 if name == scaled[0] else 0.0) for name in scaled}
        exact = {name: share / sum(shares.values()) * wanted for name, share in shares.items()}
        whole |= rounded_states(model, exact, unrounded)
    return whole


def place(model: Model, network: Network) -> Placing:
    """Place people by those of their traits that are named as groupings, and by the sides of a two-sex graph.

    `given` has each person's group, `of_cell` each state's, and `names` the groups' names, all by grouping.
    """
    groupings, meetings = list(model.groupings), Meetings(model, network.sides is not None)
    traits = {normal_name(name).casefold(): values for name, values in network.traits.items()}
    names = dict(enumerate(model.groupings.values()))
    named = {k: name for k, name in enumerate(groupings) if name.casefold() in traits}
    given = {k: _numbered(name, names[k], traits[name.casefold()], network) for k, name in named.items()}
    cells = [model.cells[name] for name in model.states]
    opposite = model.outline.groups.opposite if model.outline.groups else []
    if network.sides is not None and opposite and not given.keys() & opposite:
        given[opposite[0]] = _by_side(network, names[opposite[0]], names[opposite[0]])
    spare = [name for name in network.traits if normal_name(name).casefold() not in map(str.casefold, groupings)]
    if spare and (unplaced := [name for k, name in enumerate(groupings) if k not in given]):
        note(f"{' and '.join(unplaced)}: drawn at random, with no column of that name among {first_few(spare, 12)}")
    of_cell = {k: [names[k].index(cell.group[k]) for cell in cells] for k in given}
    changeable = {k for k in given if _people_move_within(model, k)}
    if meetings.by_sex:
        sexes = meetings.populations
        names[_SEX] = tuple(map(meetings.name, sexes))
        of_cell[_SEX] = [sexes.index(meetings.population_of[cell.compartment]) for cell in cells]
        suffixes = [next(name for name in model.compartments if name in sex)[1:].strip("_") for sex in sexes]  # Sm: m
        in_second = [name_and_groups(start)[0] in sexes[1] if start else None for start in network.starts or ()]
        given[_SEX] = _by_side(network, names[_SEX], suffixes, in_second)
    if not given:
        return Placing()
    unused = tuple(k for k in unused_labels(model) if k in given)
    # Unused labels go last, so that blocks which differ only in them have consecutive numbers.
    given = {k: given[k] for k in sorted(given, key=unused.__contains__)}
    shape = [len(names[k]) for k in given]
    block_groups = np.indices(shape).reshape(len(shape), -1)  # by grouping and block

    def numbered_without(ignored: Collection[int]) -> Integers:
        """Number the blocks so that those which differ only in the `ignored` groupings share a number."""
        groups = np.where([[k in ignored] for k in given], 0, block_groups)
        return np.unique(np.ravel_multi_index(tuple(groups), shape), return_inverse=True)[1]

    def named_without(ignored: Collection[int]) -> tuple[str, ...]:
        parts = ([names[k][g] for k, g in zip(given, row, strict=True) if k not in ignored] for row in block_groups.T)
        return tuple(", ".join(part) or "everybody" for part in parts)

    blocks = np.ravel_multi_index(tuple(of_cell[k] for k in given), shape).tolist()
    return Placing(
        blocks={(cell.compartment, cell.group): block for cell, block in zip(cells, blocks, strict=True)},
        names=named_without(()),
        lifelong_groups=numbered_without({*changeable, *unused}),
        block=np.asarray(np.ravel_multi_index(tuple(given.values()), shape)),
        strata=named_without(contact_labels(model)),
        alike=numbered_without(unused),
        groupings=tuple(k for k in given if k != _SEX),
        unused=unused,
    )


def _people_move_within(model: Model, k: int) -> bool:
    """Whether any flow, campaign or rule takes people to another group of the grouping with this index."""
    cells, groups = model.cells, set(list(model.groupings.values())[k])
    by_flow = any(cells[f.origin].group[k] != cells[f.target].group[k] for f in model.flows if f.origin and f.target)
    return by_flow or any(groups.intersection(name_and_groups(target)[1]) for _, target in other_moves(model))


def _matching(value: str, groups: Sequence[str]) -> int | None:
    """Return the index of the one group that a value names, in full or else by an initial, as f names female."""
    word, names = normal_name(value).casefold().removesuffix(".0"), [name.casefold() for name in groups]
    found = [k for k, name in enumerate(names) if name == word]
    if not found and word.isalpha():
        found = [k for k, name in enumerate(names) if name and (word[0] == name or word == name[0])]
    return found[0] if len(found) == 1 else None


def _numbered(grouping: str, groups: Sequence[str], values: Sequence[str], network: Network) -> Integers:
    """Turn each person's trait into the index of their group."""
    numbers = {value: _matching(value, groups) for value in dict.fromkeys(values)}
    if unmatched := [value for value, number in numbers.items() if number is None]:
        who = (network.labels or range(network.size))[values.index(unmatched[0])]
        raise InputError(f"the `{grouping}` of {who!r} in the network: {unknown('group', unmatched[0], groups)}")
    return np.array([numbers[value] for value in values], np.int64)


def _by_side(
    network: Network, names: Sequence[str], marks: Sequence[str], in_second: Sequence[bool | None] = ()
) -> Integers:
    """Match the network's two sides with two groups, and return each person's group.

    The people's starting compartments decide, if any are given: `in_second` says who starts in the second group.
    Otherwise the sides' names are compared with the groups' `marks`. If neither helps, they are matched in order.
    """
    assert network.sides is not None
    votes = {group != side for group, side in zip(in_second, network.sides.tolist(), strict=False) if group is not None}
    swapped = votes == {True} if votes else [_matching(side, marks) for side in network.side_names] == [1, 0]
    sides = network.side_names if len(network.side_names) == 2 and not network.side_names[0].isdigit() else ("1", "2")
    note(f"side {sides[0]} of the network is taken as {names[swapped]}, and side {sides[1]} as {names[not swapped]}")
    return network.sides.astype(np.int64) ^ swapped
