"""Seeded random models, which use the whole language at once."""

from dataclasses import dataclass

from .features import FEATURES, Draw, plain_case
from .networks import add_network


@dataclass(frozen=True)
class Family:
    """The models that a law is about."""

    without: tuple[str, ...] = ()  # tags
    #: Successive seeds are sure to have these features in turn; "a+b" is both. By default, each one that is allowed.
    in_turn: tuple[str, ...] = ()
    networks: tuple = ()  # successive seeds take these in turn too; none is the complete graph
    most_states: int = 40

    def features(self, seed):
        """The names of those that the seed's model has."""
        draw = Draw(f"{seed} features")
        allowed = [name for name, own in FEATURES.items() if own.tags.isdisjoint(self.without)]
        turns = self.in_turn or allowed
        chosen = turns[seed % len(turns)].split("+")
        sure = len(chosen)
        for name in draw.sample(allowed, len(allowed)):
            if draw.random() < FEATURES[name].chance and not any(_clash(name, other) for other in chosen):
                chosen.append(name)
        while len(chosen) > sure and self.case(seed, chosen).states > self.most_states:
            chosen.pop()
        return [name for name in FEATURES if name in chosen]

    def case(self, seed, features=None):
        """Each feature draws its own numbers, so that leaving one out keeps the others as they were."""
        features = self.features(seed) if features is None else features
        case = plain_case(seed, Draw(seed))
        for name in (name for name in FEATURES if name in features):
            FEATURES[name].add(case, Draw(f"{seed} {name}"))
            case.features.append(name)
            case.tags |= FEATURES[name].tags
        if self.networks:
            # Shifted by one in each round of the features, so that a feature meets every network.
            turn = seed + seed // len(self.in_turn or FEATURES)
            add_network(case, self.networks[turn % len(self.networks)], Draw(f"{seed} network"))
        return case


def _clash(first, second):
    a, b = FEATURES[first], FEATURES[second]
    return bool(a.clashes & b.tags or b.clashes & a.tags)
