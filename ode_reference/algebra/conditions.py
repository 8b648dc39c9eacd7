"""Conditions such as `I >= 100 and t < 5`: read from text, and turned into formulas that are 1 or 0.

A condition is a tree of `Call`s, with `and` and `or` above comparisons of formulas. Its grammar adds to a formula's:

    either     = both, then any number of `or` both
    both       = comparison, then any number of `and` comparison
    comparison = sum, then any number of (>= or > or <= or < or == or !=) sum

`and` and `or` are such words only where an operator is expected, so a model may use them as names too.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, reduce
from typing import NoReturn

from .expressions import Call, Expr, call, minus, names, sum_of, to_text
from .parser import Parser

#: Each comparison, and the one that holds when it does not.
OPPOSITE = {">=": "<", ">": "<=", "<=": ">", "<": ">=", "==": "!=", "!=": "=="}
_JOINS = {"and": "min", "or": "max"}
_MEANT = {"=": "==", "&": "and", "|": "or", "AND": "and", "OR": "or", "And": "and", "Or": "or"}
#: Sides that differ by less than this share of their size are equal. It is hundreds of rounding errors, and yet less
#: than one person in 10^12.
_TIE = 1e-13


@lru_cache(maxsize=256)
def parse_condition(text: str) -> Call:
    parser = _ConditionParser(text)
    return parser.checked(parser.whole())


class _ConditionParser(Parser):
    def enclosed(self) -> Expr:
        return self.joined("or", lambda: self.joined("and", self.comparison))

    def joined(self, word: str, part: Callable[[], Expr]) -> Expr:
        parts = [part()]
        while self.take(word):
            parts.append(part())
        return parts[0] if len(parts) == 1 else Call(word, tuple(parts))

    def comparison(self) -> Expr:
        """Read a sum or a comparison. A chain such as 1 < I < 5 means each of its links."""
        left, links = self.sum(), list[Expr]()
        while op := self.take(*OPPOSITE):
            links.append(Call(op, (left, right := self.sum())))
            left = right
        return Call("and", tuple(links)) if len(links) > 1 else links[0] if links else left

    def unexpected(self, wanted: str) -> NoReturn:
        if self.next in _MEANT:
            self.fail(
                f"a condition has >=, >, <=, <, ==, !=, `and` and `or`; for {self.next}, write {_MEANT[self.next]}"
            )
        if self.position and self.tokens[self.position - 1][0] == "not":
            self.fail("there is no `not`; turn the comparison round")
        super().unexpected(wanted)

    def checked(self, tree: Expr) -> Call:
        """Refuse a number where a condition belongs, and the other way round."""
        if not isinstance(tree, Call) or not _is_condition(tree):
            self.fail(f"{to_text(tree)} is not a comparison, such as I >= 100")
        for part in tree.args:
            if tree.op in _JOINS:
                self.checked(part)
            elif _has_condition(part):
                self.fail("a comparison is not a number; join comparisons with `and` or `or`")
        return tree


def _is_condition(tree: Call) -> bool:
    return tree.op in OPPOSITE or tree.op in _JOINS


def _has_condition(tree: Expr) -> bool:
    return isinstance(tree, Call) and (_is_condition(tree) or any(map(_has_condition, tree.args)))


def _parts(condition: Call) -> list[Call]:
    return [part for part in condition.args if isinstance(part, Call)]


def comparisons_in(condition: Call) -> Iterator[Call]:
    if condition.op in OPPOSITE:
        yield condition
    else:
        for part in _parts(condition):
            yield from comparisons_in(part)


def negated(condition: Call) -> Call:
    if condition.op in OPPOSITE:
        return Call(OPPOSITE[condition.op], condition.args)
    return Call("or" if condition.op == "and" else "and", tuple(map(negated, _parts(condition))))


def condition_text(condition: Call, of_side: Callable[[Expr], str]) -> str:
    """Write a condition as text, given a function that writes a side of a comparison."""
    if condition.op in OPPOSITE:
        return f" {condition.op} ".join(map(of_side, condition.args))
    texts = ((part.op, condition_text(part, of_side)) for part in _parts(condition))
    return f" {condition.op} ".join(f"({text})" if op == "or" != condition.op else text for op, text in texts)


def indicator(condition: Call, of_comparison: Callable[[Call], Expr]) -> Expr:
    """Return a formula that is 1 while the condition holds and else 0, given such a formula for each comparison."""
    if condition.op in OPPOSITE:
        return of_comparison(condition)
    parts = (indicator(part, of_comparison) for part in _parts(condition))
    return reduce(lambda a, b: call(_JOINS[condition.op], a, b), parts)


def compared(op: str, left: Expr, right: Expr) -> Expr:
    """Return a formula that is 1 while `left op right` holds, and else 0.

    Rounding must not decide a tie: 7 people of 100 are a share of 0.07, though 0.07 * 100 is 7.000000000000001. So a
    side counts as at least the other if it falls short by no more than `_TIE` times their size. The size of a
    difference is that of its terms. Without differences, either side's size will do, since it matters only at a tie.
    """
    sizes = [size_of_terms(side) for side in (left, right) if _has_sum(side)]
    slack = call(
        "*", _TIE, sum_of(sizes) if sizes else size_of_terms(min(right, left, key=lambda side: len(names(side))))
    )
    at_least, at_most = (call("step", minus(a, minus(b, slack))) for a, b in ((left, right), (right, left)))
    if op in (">=", "<=", "=="):
        return {">=": at_least, "<=": at_most, "==": call("min", at_least, at_most)}[op]
    return minus(1.0, compared(OPPOSITE[op], left, right))


def _has_sum(formula: Expr) -> bool:
    return isinstance(formula, Call) and (formula.op == "+" or any(map(_has_sum, formula.args)))


def size_of_terms(formula: Expr) -> Expr:
    """Return a formula for what a value would be if none of its terms cancelled. Its rounding is in proportion."""
    if isinstance(formula, Call) and _has_sum(formula):
        if formula.op in ("+", "*"):
            return call(formula.op, *map(size_of_terms, formula.args))
        if formula.op == "neg":
            return size_of_terms(formula.args[0])
        if formula.op == "/":
            return call("/", size_of_terms(formula.args[0]), _absolute(formula.args[1]))
    return _absolute(formula)


def _absolute(formula: Expr) -> Expr:
    return call("max", formula, call("neg", formula))
