"""A model and its network as plain data, with what the generator knows about them."""

import copy
import math
import re
from dataclasses import dataclass, field

import tomli_w

#: The starting counts are multiples of 64 and the shares are quarters, so three groupings still give whole people.
PEOPLE = 2560
DURATION = 8

#: In a formula, {I + w*A} is the share (I + w*A)/N among a person's contacts. The file has it without the braces.
CONTACTS = re.compile(r"\{([^{}]*)\}")


@dataclass
class Case:
    seed: int
    model: dict  # the tables of the model file
    features: list[str] = field(default_factory=list)
    tags: set[str] = field(default_factory=set)
    cuts: list[float] = field(default_factory=list)  # times at which a formula of t jumps, or around which it peaks
    network: dict = field(default_factory=dict)  # see `networks`; empty for the complete graph
    rules: dict = field(default_factory=dict)  # transmission, newcomers and turnover
    old_names: dict[str, str] = field(default_factory=dict)  # by new name, after a renaming

    def copy(self):
        return copy.deepcopy(self)

    @property
    def flows(self):
        return self.model["flow"]

    @property
    def groupings(self):
        return self.model["groups"]

    @property
    def living(self):
        return [name for name in self.model["initial"] if name not in self.model["counters"]]

    @property
    def start(self):
        return self.model["t_start"]

    @property
    def end(self):
        return self.model["t_end"]

    @property
    def moves(self):
        return [move for change in self.model["change"] for move in change.get("move", [])]

    @property
    def events(self):
        """The names of the flows and the campaigns' moves."""
        return list(dict.fromkeys(own["name"] for own in (*self.flows, *self.moves) if "name" in own))

    @property
    def states(self):
        """About how many there are, with groups and stages written out."""
        durations = [flow["duration"] for flow in self.flows if "duration" in flow]
        stages = sum(own.get("stages", 3 if "distribution" in own else 2) - 1 for own in durations)
        return (len(self.living) + stages) * math.prod(len(own["shares"]) for own in self.groupings.values())

    def toml(self):
        tables = {key: value for key, value in self.model.items() if value not in ([], {})}
        return tomli_w.dumps(with_texts(tables, as_written))

    def __str__(self):
        lines = [f"# seed {self.seed}, with {', '.join(self.features) or 'no features'}"]
        if self.network:
            lines.append(f"# network: {self.network}, {self.rules}")
        return "\n".join([*lines, self.toml()])


def as_written(formula):
    """Without braces. A share times N is a count, as in mass action."""
    return CONTACTS.sub(r"(\1)/N", re.sub(CONTACTS.pattern + r"\*N\b", r"(\1)", formula))


def with_texts(data, change, *, keys=False):
    """A copy of nested tables, with `change` applied to every text among the values, and perhaps the keys."""
    if isinstance(data, dict):
        return {change(key) if keys else key: with_texts(own, change, keys=keys) for key, own in data.items()}
    if isinstance(data, list):
        return [with_texts(own, change, keys=keys) for own in data]
    return change(data) if isinstance(data, str) else data


def with_words(text, replacements):
    return re.sub(r"[^\W\d]\w*", lambda word: replacements.get(word[0], word[0]), text)


def listed(names):
    return [names] if isinstance(names, str) else names


def by_target(flow):
    """A copy of the flow for each of its targets, with that target's `share`."""
    shares = flow["to"] if isinstance(flow.get("to"), dict) else None
    return [flow | {"to": name, "share": share} for name, share in shares.items()] if shares else [flow]


def formula_key(flow):
    """Which of `rate` and `per_person` the flow has; None for a duration."""
    return next((key for key in ("rate", "per_person") if key in flow), None)
