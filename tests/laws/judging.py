"""A law, its verdict on one case, and the ways in which answers are compared."""

import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

import ode_reference as ode

from .answers import NoAnswer
from .case import Case
from .features import Draw
from .generator import Family

#: Words of the refusals that docs/limits.md lists. Any other refusal breaks the law.
REFUSALS = ("--population inf needs", "ways to fill", "R0 is infinite", "too many for rates as fast as these")
#: The share of a law's models that may be refused or left without an answer.
MOST_UNJUDGED = 0.15
# The solvers' tolerances are for one step. Over thousands of steps, and with the growth of an epidemic, they allow:
ODE_ERROR = 1e-6
NETWORK_ODE_ERROR = 3e-4


class Verdict(NamedTuple):
    outcome: Literal["held", "refused", "skipped", "broken"]
    words: str = ""


@dataclass(frozen=True)
class Law:
    name: str
    check: Callable[[Case, Draw], None]
    family: Family
    models: tuple[int, int, int]  # how many in the quick tests, the slow tests and the long verification

    def verdict(self, case):
        try:
            with warnings.catch_warnings(action="ignore", category=ode.Note):
                self.check(case.copy(), Draw(f"{case.seed} {self.name}"))
        except NoAnswer as cause:
            return Verdict("skipped", str(cause))
        except Exception as error:
            if isinstance(error, ode.InputError) and any(words in str(error) for words in REFUSALS):
                return Verdict("refused", str(error))
            deepest = 0 if isinstance(error, AssertionError | ode.InputError) else -4
            cause = "".join(traceback.format_exception(error, limit=deepest))
            again = f"python -m benchmarks.laws {self.name} {case.seed}"
            return Verdict("broken", f"{cause}To shrink it: {again}\n{case}")
        return Verdict("held")

    def shrunk(self, case):
        """With as few of its features as still break the law."""
        for name in reversed(case.features):
            smaller = self.family.case(case.seed, [own for own in case.features if own != name])
            if self.verdict(smaller).outcome == "broken":
                case = smaller
        return case


LAWS: dict[str, Law] = {}


def law(models, **family):
    def register(check):
        LAWS[check.__name__] = Law(check.__name__, check, Family(**family), models)
        return check

    return register


def assert_close(found, expected, tolerance):
    """Each of the expected arrays, to a tolerance that is relative above 1. It may be given by name."""
    for name, right in expected.items():
        assert name in found, f"there is no {name}"
        allowed = (tolerance[name] if isinstance(tolerance, dict) else tolerance) * np.fmax(np.abs(right), 1)
        close = (np.abs(found[name] - right) <= allowed) | (np.isnan(found[name]) & np.isnan(right))
        if not np.all(close):
            k = np.argmax(np.where(close, 0, np.nan_to_num(np.abs(found[name] - right), nan=np.inf)))
            given, wanted, within = (
                np.broadcast_to(own, np.shape(close)).flat[k] for own in (found[name], right, allowed)
            )
            raise AssertionError(f"{name} is {given:.8g} in row {k}, not {wanted:.8g} ± {within:.2g}")


def twice_if_in_doubt(check):
    """Thousands of statistical checks would raise false alarms. So one that fails is made again with new random
    numbers and more runs, and that decides. `check` takes the factor on the runs, which also serves as the seed.
    """
    try:
        check(1)
    except AssertionError:
        check(8)
