"""Whom a campaign moves."""

from collections.abc import Iterator, Sequence
from random import Random

from ode_reference.description.parts import Campaign

from .person import Person


def chosen_by(campaign: Campaign, eligible: Sequence[Person], random: Random, *, on_a_graph: bool) -> Iterator[Person]:
    """Choose among those who are in the campaign's `from`. Well mixed, every order is random."""
    if campaign.count is None and campaign.order is None:
        return (person for person in eligible if random.random() < (campaign.share or 0.0))
    wanted = (campaign.share or 0.0) * len(eligible) if campaign.count is None else campaign.count
    places = int(min(wanted, len(eligible)) + random.random())  # rounded at random, which keeps the mean
    line = random.sample(eligible, len(eligible))
    if on_a_graph and campaign.order == "degree":
        line.sort(key=lambda person: -len(person.partners))  # the sort is stable, so ties stay in random order
    elif on_a_graph and campaign.order == "partner":
        line = _as_named_by_partners(line, random)
    return iter(line[:places])


def _as_named_by_partners(people: Sequence[Person], random: Random) -> list[Person]:
    """Put people in the order in which they would first be named, if random people kept naming a random partner.

    Let everybody name somebody at the rate 1. Then u names each partner at the rate 1 / degree(u), so a person is first
    named after an exponential wait whose rate is the sum of those over their partners. With no partner, they never are.
    """
    rates = {person: sum(1 / len(partner.partners) for partner in person.partners) for person in people}
    waits = {person: random.expovariate(rate) for person, rate in rates.items() if rate}
    return sorted(waits, key=waits.__getitem__)
