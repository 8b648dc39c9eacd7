"""A slow and plain reading of a case, by the rules in docs/models.md. It imports nothing from the product.

The counts are an array with a row for each stage of each compartment, and a column for each group. Formulas are
evaluated by Python, for all the groups at once. Nobody has partners, so rules do nothing and every order is random.
"""

import math
import re
from collections import defaultdict
from itertools import pairwise, product

import numpy as np

from .case import CONTACTS, by_target, formula_key, listed, with_words
from .timeline import Timeline

FUNCTIONS = {
    "exp": np.exp,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "min": np.minimum,
    "max": np.maximum,
    "pi": math.pi,
}
FUNCTIONS["step"] = lambda x: 1.0 * (x >= 0)
PART = re.compile(r"(\w+)\[(\w+)\]")
CONTACTS_WITHIN = re.compile(r"(\w+)\[(\w+)\]/N\[\2\]")  # as I[m]/N[m]


def ratio(above, below):
    """0/0 is 0."""
    return above / (below + 1e-300)


def activity_and_mixing(grouping, parameters):
    """Of a matrix of mean contacts: the rows' sums, and the rows over their sums."""
    names, sizes, contacts = list(grouping["shares"]), np.array([*grouping["shares"].values()])[:, None], 0
    for setting in grouping["contacts"]:
        own, weight = np.array([[setting["values"][a][b] for b in names] for a in names]), setting.get("weight", 1)
        contacts += parameters.get(weight, weight) * (own.T if setting.get("participants") == "columns" else own)
    if grouping.get("balance"):
        contacts = (sizes * contacts + (sizes * contacts).T) / (2 * sizes)
    activity = contacts.sum(axis=1)
    return {"activity": dict(zip(names, activity, strict=True)), "mixing": (contacts / activity[:, None]).tolist()}


class Reference:
    def __init__(self, case):
        case = case.copy()
        for grouping in (own for own in case.groupings.values() if "contacts" in own):
            grouping |= activity_and_mixing(grouping, case.model["parameters"])
        self.case, self.model, self.timeline = case, case.model, Timeline(case)
        self.groups = list(product(*(own["shares"] for own in case.groupings.values())))
        stages = {flow["from"]: _stages(flow["duration"]) for flow in case.flows if "duration" in flow}
        self.rows = [(name, k) for name in self.model["initial"] for k in range(stages.get(name, 1))]
        self.members = {name: np.array([own == name for own, _ in self.rows], float) for name in self.model["initial"]}
        self.members["N"] = sum(self.members[name] for name in case.living)
        self.sums = np.array(list(self.members.values()))
        self.infected = np.repeat([name in self.model["infected"] for name, _ in self.rows], len(self.groups))
        self.size = len(self.infected)
        self.tallies = ["infections", "deaths", *case.events, "person-time"]
        self.healthy = np.repeat(self.members["N"], len(self.groups)) * ~self.infected
        self.activity = self._product("activity", lambda own: dict.fromkeys(own["shares"], 1))
        self._choices = [self._choice(k, own) for k, own in enumerate(case.groupings.values())]
        self._parts = {name: self._part(name) for group in self.groups for name in group}
        self._by_group = {
            name: self._each(own["by"], own["value"])
            for name, own in self.model["parameters"].items()
            if isinstance(own, dict) and "by" in own
        }
        self._expand()

    # Groups

    def _part(self, name):
        return np.array([name in (*group, None) for group in self.groups], float)

    def _each(self, grouping, values):
        """By group."""
        k = list(self.case.groupings).index(grouping)
        return np.array([values.get(group[k], 0) for group in self.groups], float)

    def _product(self, key, default=None, but=None):
        groupings = [(name, own) for name, own in self.case.groupings.items() if name != but]
        factors = [self._each(name, own.get(key) or default(own)) for name, own in groupings]
        return np.prod([np.ones(len(self.groups)), *factors], axis=0)

    def _choice(self, k, grouping):
        """Tables by own group and partner's, for the choice of a partner's group in the k-th grouping."""
        names, mixing = list(grouping["shares"]), grouping.get("mixing")
        matrix = [[0, 1], [1, 0]] if mixing == "opposite" else mixing
        place = [names.index(group[k]) for group in self.groups]
        before, after = (np.array([[a[:n] == b[:n] for b in self.groups] for a in self.groups]) for n in (k, k + 1))
        fixed = None if matrix is None else np.array(matrix, float)[np.ix_(place, place)]
        return names, grouping.get("assortative", 0), np.equal.outer(place, place), fixed, 1.0 * before, 1.0 * after

    def mixing(self, sizes, within=None):
        """The share of a row's contacts that are with each column. A partner is chosen grouping by grouping, except
        that a rate may name the group that they are `within`.
        """
        matrix = self._part(within)[None]
        active = self.activity * sizes * matrix[0]
        for names, assortative, same, fixed, before, after in self._choices:
            if within not in names:
                others = ratio(after @ active, before @ active) if fixed is None else fixed
                matrix = matrix * (assortative * same + (1 - assortative) * others)
        return matrix

    # Flows

    def _compiled(self, formula):
        for name, own in reversed(self.model["quantities"].items()):
            formula = with_words(formula, {name: f"({own})"})
        met = {name: f"met_{name}" for name in self.case.living}
        formula = CONTACTS.sub(lambda share: f"({with_words(share[1], met)})", formula)
        formula = CONTACTS_WITHIN.sub(r"met_within('\1', '\2')", formula)
        return compile(PART.sub(r"part('\1', '\2')", formula), "formula", "eval")

    def _written_flows(self):
        """Each is a flow's table, with one `from`; and the group that its people move to, if they change group."""
        for flow in (own for whole in self.case.flows for own in by_target(whole)):
            if "from" not in flow and " - " in flow["rate"]:  # while an entry is negative, it is an exit
                yield flow | {"from": None, "rate": f"max({flow['rate']}, 0)"}, None
                yield {"from": flow["to"], "rate": f"max(-({flow['rate']}), 0)"}, None
                continue
            for origin in self.case.living if flow.get("from") == "*" else [flow.get("from")]:
                yield flow | {"from": origin}, None
        for move, name in product(
            (m for own in self.case.groupings.values() for m in own.get("moves", [])), self.case.living
        ):
            flow = {"from": f"{name}[{move['from']}]", "per_person": move["per_person"]}
            yield flow | ({"to": name} if "to" in move else {}), move.get("to")

    def _expand(self):
        """A term is a flow out of one row. It has a column of `effects` for each group."""
        self.terms, effects, self.origins, self.infections = [], [], [], []
        entry = self._product("entry", lambda own: own["shares"])
        for flow, new_group in self._written_flows():
            (origin, part), (target, into) = (_name_and_group(flow.get(end)) for end in ("from", "to"))
            stages = "duration" in flow and _stages(flow["duration"])
            whole = f"{stages}/({flow['duration']['mean']})" if stages else flow[formula_key(flow)]
            code = self._compiled(f"({flow.get('share', 1)})*({whole})")
            weights = self._part(part) if origin else ratio(entry * self._part(into), entry @ self._part(into))
            for row in [k for k, (name, _) in enumerate(self.rows) if name == origin] or [None]:
                stage = self.rows[row][1] if origin else 0
                onward = bool(stages) and stage < stages - 1
                to = (origin, stage + 1) if onward else (target, stage if new_group else 0)
                infects = to[0] in self.model["infected"] and origin not in self.model["infected"]
                dies = origin is not None and to[0] not in self.case.living
                counted = {"infections": infects, "deaths": dies, flow.get("name"): not onward}
                self.terms.append((code, row, origin if "rate" in flow else None, part, weights))
                for g, group in enumerate(self.groups):
                    effect = np.zeros((len(self.rows), len(self.groups)))
                    if origin:
                        effect[row, g] -= 1
                    if to[0]:
                        after = tuple(new_group if new_group and own == part else own for own in group)
                        effect[self.rows.index(to), self.groups.index(after)] += 1
                    effects.append([*effect.ravel(), *(counted.get(name, 0) for name in self.tallies)])
                    self.origins.append(row * len(self.groups) + g if origin else -1)
                    self.infections.append(infects)
        self.effects, self.origins, self.infections = (
            np.array(effects).T,
            *map(np.array, (self.origins, self.infections)),
        )

    def parameters(self, t, changed=True):
        values = {"t": t} | (self.timeline.values(t) if changed else self.timeline.numbers)
        for name, own in self.model["parameters"].items():
            if name in self._by_group:
                values[name] = self._by_group[name]
            elif isinstance(own, dict):
                values[name] = np.interp(t, own["times"], own["values"])
        return values

    def _names(self, x, t, changed=True):
        by_group = dict(zip(self.members, self.sums @ x, strict=True))
        names = FUNCTIONS | self.parameters(t, changed) | {name: own.sum() for name, own in by_group.items()}
        return names | {"part": lambda name, group: by_group[name] @ self._parts[group]}, by_group

    def rates(self, state, t, changed=True, contacts=None):
        """Of each column of `effects`. `contacts` are the counts of those who can be met, if that is not everybody."""
        x = state[: self.size].reshape(len(self.rows), -1)
        names, by_group = self._names(x, t, changed)
        met = self.sums @ (x if contacts is None else contacts.reshape(x.shape))
        shares, matrix = dict(zip(self.members, ratio(met, by_group["N"]), strict=True)), self.mixing(by_group["N"])
        alone = names | {f"met_{name}": 0.0 for name in self.members} | {"met_within": lambda *_: 0.0}
        names |= {f"met_{name}": matrix @ own for name, own in shares.items()}
        names["met_within"] = lambda name, group: self.mixing(by_group["N"], group) @ shares[name]
        found = []
        for code, row, whole, part, weights in self.terms:
            rate = eval(code, names)
            if any(name.startswith("met_") for name in code.co_names):
                uncaused = eval(code, alone)
                rate = uncaused + self.activity * (rate - uncaused)
            if whole:  # a `rate` is shared among the members of `from`
                rate = ratio(rate, names["part"](whole, part) if part else names[whole])
            found.append(rate * weights if row is None else rate * weights * x[row])
        return np.concatenate(found)

    def quantity(self, name, state, t):
        """For everybody together, with a parameter that goes by group at its mean over the living."""
        names, by_group = self._names(state[: self.size].reshape(len(self.rows), -1), t)
        names |= {own: values @ by_group["N"] / names["N"] for own, values in self._by_group.items()}
        names |= {f"met_{own}": names[own] / names["N"] for own in self.members}
        return eval(self._compiled(name), names)

    # The ODE

    def start(self):
        x = np.zeros((len(self.rows), len(self.groups)))
        for name, own in self.model["initial"].items():
            by = own["by"] if isinstance(own, dict) else None
            x[self.rows.index((name, 0))] = (self._each(by, own["value"]) if by else own) * self._product(
                "shares", but=by
            )
        return np.append(x, np.zeros(len(self.tallies)))

    def moving(self, moves, state):
        """The matrix that these moves apply to the state. A `count` is the same share of all who could move."""
        matrix, width = np.eye(len(self.effects)), len(self.groups)
        for move in moves:
            one, target = np.eye(len(matrix)), self.rows.index((move["to"], 0))
            origins = np.flatnonzero(np.repeat(sum(self.members[name] for name in listed(move["from"])), width))
            there = (matrix @ state)[origins].sum()
            share = move.get("share") if "share" in move else min(ratio(self.timeline.number(move["count"]), there), 1)
            for k in origins:
                one[[k, target * width + k % width], k] += -share, share
            if "name" in move:
                one[self.size + self.tallies.index(move["name"]), origins] = share
            matrix = one @ matrix
        return matrix

    def _due(self, state, t):
        """The change that is to fire or to be undone in this state, if any."""

        def holds(condition):
            names = self._names(state[: self.size].reshape(len(self.rows), -1), t)[0]
            names |= dict.fromkeys((rule.get("name", "") for rule in self.model["rule"]), 0)
            names |= dict(zip(self.tallies, state[self.size :], strict=True))
            return eval(
                self._compiled(condition), names | {"prevalence": state[: self.size] @ self.infected / names["N"]}
            )

        return self.timeline.due(t, holds)

    def _after_changes(self, state, t):
        state = self.moving(self.timeline.timed_moves(t), state) @ state
        while change := self._due(state, t):
            state = self.moving(self.timeline.fire(change, t), state) @ state
        return state

    def _change(self, state, t):
        """The last tally is the time lived uninfected."""
        change = self.effects @ self.rates(state, t)
        change[-1] = self.healthy @ state[: self.size]
        return change

    def path(self, state, times, steps):
        """Runge and Kutta's fixed steps, `steps` or more to a unit of time and to each stretch between two cuts.

        It gives the times and states within each stretch. The last stretch is the end alone.
        """
        tables = [own["times"] for own in self.model["parameters"].values() if isinstance(own, dict) and "times" in own]
        cuts, stretches, now = np.concatenate([times, self.case.cuts, *tables]), [], times[0]
        self.timeline.restart()
        while True:
            state = self._after_changes(state, now)
            if now == times[-1]:
                return [*stretches, ([now], [state])]
            last = min(t for t in (*cuts, *self.timeline.cuts()) if t > now)
            stretches.append(self._stretch(state, np.linspace(now, last, steps * math.ceil(last - now) + 1)))
            now, state = (own[-1] for own in stretches[-1])

    def _stretch(self, state, grid):
        """The times and states along the grid. If a trigger falls due, they end there, as bisection finds."""
        states = [state]
        for k, (t, later) in enumerate(pairwise(_inside(grid))):
            states.append(_runge_kutta(self._change, states[k], t, later - t))
            if self._due(states[-1], later):
                early = t
                for _ in range(28):
                    middle = (early + later) / 2
                    if self._due(x := _runge_kutta(self._change, states[k], t, middle - t), middle):
                        later, states[-1] = middle, x
                    else:
                        early = middle
                return np.append(grid[: k + 1], later), states
        return grid, states

    def solve(self, times, steps):
        """The state at each of the times, which is after any change there."""
        found = {grid[0]: states[0] for grid, states in self.path(self.start(), times, steps)}
        return np.array([found[t] for t in times])

    # Thresholds

    def infection_free(self):
        """The infected go back to S, and 32,768 of Euler's steps follow. They are affine, so one matrix makes them.

        With crowding they are not. Then it is done again with the slopes at each result, which is Newton's method.
        """
        x = self.start()[: self.size].reshape(len(self.rows), -1)
        ill = self.infected.reshape(x.shape)
        x[self.rows.index(("S", 0))] += (x * ill).sum(axis=0)
        alive = self.healthy
        state = np.append(x.ravel() * alive, 1)

        def step(counts):
            return alive * (
                counts + 0.05 * self.effects[: self.size] @ self.rates(counts * alive, self.case.start, False)
            )

        late, matrix = state[:-1] + alive if "crowding" in self.case.tags else 1.0 * alive, np.eye(self.size + 1)
        for _ in range(8 if "crowding" in self.case.tags else 1):
            at = step(late)
            matrix[:-1, :-1] = np.transpose([step(late + unit) - at for unit in np.eye(self.size)])
            matrix[:-1, -1] = 0 if "grows" in self.case.tags else at - matrix[:-1, :-1] @ late
            late = (np.linalg.matrix_power(matrix, 2**15) @ state)[:-1]
        return late * state[:-1].sum() / late.sum() if "grows" in self.case.tags else late

    def _matrices(self, slopes):
        """F and V, from each column's rate for each infected person."""
        effects = self.effects[: self.size][self.infected]
        return (effects * self.infections) @ slopes, -(effects * ~self.infections) @ slopes

    def linearised(self, state, t, changed=True):
        """F and V by forward differences, with the error of first order taken out."""
        at, few = self.rates(state, t, changed), 1e-3

        def slope(unit):
            near, far = (self.rates(state + k * few * unit, t, changed) - at for k in (1, 2))
            return (2 * near - far / 2) / few

        return self._matrices(np.transpose([slope(unit) for unit in np.eye(self.size)[self.infected]]))

    def r0(self):
        return _spectral_radius(*self.linearised(self.infection_free(), self.case.start, changed=False))

    def effective_r(self, state, t):
        """With every rate per person as it is now. Transmission must be a sum over contacts."""
        x = np.maximum(state[: self.size], 1e-9)
        rates, slopes = self.rates(x, t), []
        for k in np.flatnonzero(self.infected):
            caused = self.rates(x, t, contacts=x * (np.arange(self.size) == k))
            slopes.append(np.where(self.infections, caused, rates * (self.origins == k)) / x[k])
        return _spectral_radius(*self._matrices(np.transpose(slopes)))

    def extinction(self, horizon, steps):
        """The chance that one case in I leaves nobody infected at the horizon.

        Backwards from s = 1 there, the chance s that a line lasts follows -s' = (1 - s) Fᵀs - Vᵀs, with F and V along
        the path on which nobody is infected.
        """
        state = np.append(self.infection_free(), np.zeros(len(self.tallies)))
        lasts, ill = np.ones(self.infected.sum()), np.flatnonzero(self.infected)
        for grid, states in reversed(self.path(state, [self.case.start, horizon], 2 * steps)):
            linear = [self.linearised(x[: self.size], t) for x, t in zip(states, _inside(grid), strict=True)]
            for k in range(len(grid) - 1, 0, -2):
                h = grid[k] - grid[k - 2]

                def change(s, back, k=k, h=h, linear=linear):
                    new, moving = linear[k - round(2 * back / h)]
                    return (1 - s) * (s @ new) - s @ moving

                lasts = _runge_kutta(change, lasts, 0, h)
            lasts = lasts @ self.moving(self.timeline.timed_moves(grid[0]), states[0])[np.ix_(ill, ill)]
        first = np.outer([own == ("I", 0) for own in self.rows], self._product("shares")).ravel()
        return 1 - lasts @ first[ill]


def _name_and_group(text):
    found = PART.fullmatch(text or "")
    return found.groups() if found else (text, None)


def _stages(duration):
    """A gamma distribution with a whole shape has that many. In the features, no parameter changes the shape."""
    return duration.get("stages") or round(eval("(({mean})/({sd}))**2".format(**duration), {}, defaultdict(lambda: 1)))


def _inside(grid):
    """With its ends moved in a little, so that a jump at an end is on the other side."""
    return np.clip(grid, grid[0] + 1e-10, grid[-1] - 1e-10)


def _runge_kutta(change, x, t, h):
    a = change(x, t)
    b = change(x + h / 2 * a, t + h / 2)
    c = change(x + h / 2 * b, t + h / 2)
    d = change(x + h * c, t + h)
    return x + h / 6 * (a + 2 * b + 2 * c + d)


def _spectral_radius(new, moving):
    """Of F V⁻¹. A trace of a death rate lets those who infect nobody stay for ever."""
    return np.abs(np.linalg.eigvals(new @ np.linalg.inv(moving + 1e-11 * np.eye(len(new))))).max()
