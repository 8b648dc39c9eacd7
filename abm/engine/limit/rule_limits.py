"""Which rules the engine can follow exactly, and what it must track for them. The rest are refused.

The *background* is the uninfected population far from the outbreak. The engine draws unexplored people from it, and
keeps nothing of their past. So a rule must neither change the background, nor need the past of the unexplored.
"""

from typing import NamedTuple

import numpy as np

from ode_reference import InputError, Model
from ode_reference.arrays import Flags, reached
from ode_reference.errors import note

from .rule_tables import ModelRules
from .tables import CLOSED_LISTS, NO_LISTS, NOT_TAKEN, OPEN_LISTS

_FINITE = "give a number of people"


class Setting(NamedTuple):
    """What these checks need to know of the population and its network. Flags are by state, with one for the dead."""

    infected: Flags
    background: Flags
    has_sites: bool
    partners_part: bool  # whether two living people of the background ever part
    newcomers_step_between: bool  # whether a newcomer who breaks an edge may become the partner of both ends
    is_closed: bool  # whether nobody is born, and nobody in the background dies
    takes_stubs: bool  # whether the background's births and deaths take a waiting stub in a vanishing time
    rewires: bool  # whether the bereaved look for new partners
    leaves_stubs_over: bool  # whether the bereaved may fail to pair off among themselves
    node_types: int


def check_rules(model: Model, rules: ModelRules, setting: Setting, lists: int) -> None:
    for k, rule in rules.acting.items():
        if rule.lookback and setting.newcomers_step_between:
            raise InputError(
                f"--population inf cannot follow the look back of {rule.label} on a graph where newcomers step between "
                "partners, since people whom the outbreak has yet to meet may be each other's former partners. "
                f"Use partnerships that form and end, leave out `lookback`, or {_FINITE}"
            )
        if rule.lookback and setting.partners_part and _strangers_matter(rules, k, setting, lists):
            raise InputError(
                f"--population inf keeps no former partners whom the outbreak never reached, but {rule.label} looks "
                "back to them, and what follows from their moves can come back to the outbreak. Keep the look back for "
                f"partners who are infected, end the chain at the uninfected, or {_FINITE}"
            )
    deaths = rules.transitions[rules.transitions["target"] == len(model.states)]
    for k in rules.in_set(deaths["rules"]) if setting.rewires and setting.leaves_stubs_over and not lists else ():
        if not rules.acting[k].delay and rules.tables.set_off_by_rule[k].any():
            note("the limit is approximate: a chain of rules that a death sets off finds none of the bereaved waiting")


def watched_states(model: Model, rules: ModelRules, setting: Setting) -> Flags:
    """Find the states in which somebody can take a rule that a partner in the background sets off.

    While somebody is in such a state all their partners are explored, so the engine sees every such event.
    """
    dead, rows = len(model.states), rules.transitions
    watched = np.zeros(dead + 1, bool)
    for row in rows[(rows["cause"] == dead) & np.isin(rows["origin"], [*np.flatnonzero(setting.background), dead])]:
        for k in rules.in_set([row["rules"]]):
            rule, takers = rules.acting[k], rules.takers(k)
            who = "newcomers" if row["origin"] == dead else f"people in {model.states[row['origin']]}"
            start = f"{who} set off {rule.label} even while nobody is infected"
            if (takers & setting.background).any():
                raise InputError(
                    f"{start}, and it acts on the uninfected. So it changes the whole population, which --population "
                    f"inf holds at its infection-free state. Name only flows that cases take in `when`, or {_FINITE}"
                )
            if rule.delay or rule.lookback or row["origin"] == dead:
                raise InputError(
                    f"{start}. --population inf follows that only for present partners, with no delay, no look back "
                    f"and no flow of newcomers. Name only flows that cases take in `when`, or {_FINITE}"
                )
            watched |= takers
    return watched


def waiting_lists(model: Model, rules: ModelRules, setting: Setting, *, people_die: bool) -> int:
    """Choose how to follow the stubs that wait on a graph (see `waiting_lists`)."""
    separating = [rule for rule in rules.acting.values() if rule.separates]
    if setting.has_sites:
        return NO_LISTS
    if setting.is_closed:
        return (
            CLOSED_LISTS if separating or (people_die and setting.rewires and setting.leaves_stubs_over) else NO_LISTS
        )
    if setting.takes_stubs and setting.node_types == 1:
        deaths = rules.transitions[rules.transitions["target"] == len(model.states)]
        return OPEN_LISTS if separating or (setting.rewires and deaths["rules"].any()) else NO_LISTS
    if separating:
        graph = "two sides or lifelong groups" if setting.takes_stubs else "few newcomers who need new partners"
        raise InputError(
            f"--population inf cannot follow {separating[0].label} on a graph with births or deaths and {graph}, since "
            f"who takes the stubs that it frees depends on the whole graph. Use partnerships that form and end, or "
            f"{_FINITE}"
        )
    return NO_LISTS


def _strangers_matter(rules: ModelRules, first: int, setting: Setting, lists: int) -> bool:
    """Say whether it can matter that the rule `first` moves a former partner who is unexplored: a *stranger*.

    The stranger's only tie to the outbreak is that former partnership. So their move, and all that it leads to, matters
    only by an infection, by a change to closed waiting lists, or by a look back that moves the person who reached them.
    The answer errs towards yes.
    """
    tables, rows, dead = rules.tables, rules.transitions, len(setting.infected) - 1
    rows = rows[rows["origin"] < dead]
    if not (rules.takers(first) & setting.background).any():
        return False
    # Find the rules that may follow among the strangers and their partners, and the states that those may reach.
    states, following, flows = setting.background.copy(), {first}, rows[:0]
    is_alive = np.arange(dead + 1) < dead
    for _ in range(dead + len(rules.acting)):
        for k in list(following):
            takers = rules.takers(k) & states
            states[tables.targets[k, takers]] = True
            following.update(rules.in_set(tables.set_off_by_rule[k, takers]))
        moved, is_possible = states & ~setting.background & is_alive, states | ~is_alive
        origins, causes = rows["origin"], rows["cause"]
        flows = rows[(moved[origins] | moved[causes]) & is_possible[origins] & is_possible[causes]]
        states[flows["target"]] = True
        following.update(rules.in_set(flows["rules"]))
    separates = any(rules.acting[k].separates for k in following)
    if (states & setting.infected).any() or (lists == CLOSED_LISTS and (separates or states[dead])):
        return True

    onward = [*flows["rules"], *tables.set_off_by_rule[list(following)][:, states].ravel()]
    takes_time = bool(flows["rules"].any()) or any(rules.acting[k].delay for k in following)
    later = _states_after_setting_off(rules, first, with_flows=takes_time)
    return any(rules.acting[k].lookback and (rules.takers(k) & later).any() for k in rules.in_set(onward))


def _states_after_setting_off(rules: ModelRules, rule: int, *, with_flows: bool) -> Flags:
    """Mark the states that somebody may be in after they set off the rule: by further rules, and perhaps by flows."""
    tables, rows, size = rules.tables, rules.transitions, rules.tables.targets.shape[1]
    start, links = np.zeros(size, bool), np.zeros((size, size))
    start[rows["target"][rows["rules"] >> rule & 1 > 0]] = True
    start[tables.targets[tables.set_off_by_rule >> rule & 1 > 0]] = True
    for k in rules.acting:
        origins = np.flatnonzero(tables.targets[k] != NOT_TAKEN)
        links[tables.targets[k, origins], origins] = 1
    if with_flows:
        living = rows[rows["origin"] < size - 1]
        links[living["target"], living["origin"]] = 1
    return reached(links, start)
