"""Read a formula from text. Only numbers, names, + - * / ^ and a few functions are allowed.

The grammar, with a method of `Parser` for each rule, is:

    sum     = product, then any number of (+ or -) product
    product = signed, then any number of (* or /) signed
    signed  = (+ or -) signed, or power
    power   = atom, perhaps followed by ^ signed
    atom    = a number, a name, a function with its arguments, or ( sum )
"""

import math
import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import reduce
from typing import NoReturn

from ode_reference import limits
from ode_reference.errors import InputError, unknown

from .advice import misprint, number_advice
from .expressions import TIME, Call, Expr, evaluate, names, substitute

RESERVED = ("exp", "log", "sqrt", "min", "max")
FUNCTIONS = (*RESERVED, "sin", "cos", "tanh", "step")  # a file may use these others as names too

_NAME = r"[^\W\d]\w*"
_PART = rf"(?!(?:{'|'.join(FUNCTIONS)})\[){_NAME}\[[^][]+\]"  # as in I[f, high]
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|{_PART}|{_NAME}|\*\*|[<>=!]=|\S")
_BRACKETS = {"[": "(", "]": ")"}
_PASTED = str.maketrans(
    dict.fromkeys("−–—‐‑", "-") | dict.fromkeys("·⋅∙•×∗", "*") | dict.fromkeys("÷⁄∕", "/")
    | dict.fromkeys("\u200b\ufeff", " ") | {"≥": ">=", "≤": "<=", "≠": "!="}
)  # fmt: skip


def normal_name(text: str) -> str:
    """Give one spelling to names that look alike, such as the micro sign and Greek mu."""
    return re.sub(r"\s*([][,])\s*", r"\1", unicodedata.normalize("NFKC", text).strip())


def name_and_groups(name: str) -> tuple[str, list[str]]:
    """Split a normal name such as I[f,high] into I and its groups."""
    base, _, groups = name.partition("[")
    return base, groups.removesuffix("]").split(",") if groups else []


def part_name(base: str, groups: Sequence[str]) -> str:
    return f"{base}[{','.join(groups)}]" if groups else base


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def parse(text: str) -> Expr:
    return Parser(text).whole()


def parse_formula(value: float | str, defined: Collection[str]) -> Expr:
    """Read a number or a text as a formula. `t` is the time and `pi` the number, unless they are `defined` names."""
    return with_usual_names(parse(value) if isinstance(value, str) else value, defined)


def with_usual_names(tree: Expr, defined: Collection[str]) -> Expr:
    usual: dict[str, Expr] = {"t": TIME, "pi": math.pi}
    meant = {name: usual[name] for name in names(tree) if name in usual and name not in defined}
    return substitute(tree, meant) if meant else tree


def parse_number(text: str) -> float:
    """Read a number as people type it: 0.3, 1e6 or 1/70."""
    tree = parse(text)
    if names(tree) or not math.isfinite(value := evaluate(tree, {})):
        raise InputError(f"'{text}' is not a finite number")
    return value


def _depth(tree: Expr) -> int:
    layer, depth = [tree], 0
    while layer := [arg for node in layer if isinstance(node, Call) for arg in node.args]:
        depth += 1
    return depth


def _too_deep() -> InputError:
    return InputError(f"an expression may be nested at most {limits.EXPRESSION_DEPTH} deep")


class Parser:
    """A recursive-descent parser. Python's own parser will not do, since it takes `lambda` for a keyword."""

    def __init__(self, text: str) -> None:
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise InputError(f"an expression may have at most {limits.EXPRESSION_CHARACTERS:,} characters")
        self.original = text
        # Before normalising, which would turn I² into the name I2 and 1½ into 11/2.
        text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: f"^({power[0]})", text)
        text = re.sub("[¼-¾⅐-⅞]", lambda fraction: f"({fraction[0]})", text)
        self.text = unicodedata.normalize("NFKC", text).strip().translate(_PASTED)
        self.tokens = list(_TOKEN.finditer(self.text))
        self.position = 0
        self.nesting = 0

    @property
    def next(self) -> str:
        token = self.tokens[self.position][0] if self.position < len(self.tokens) else ""
        return _BRACKETS.get(token, token)

    def take(self, *wanted: str) -> str:
        """Pass the next token and return it, if it is one of those `wanted`. Otherwise return an empty string."""
        token = self.next
        if token not in wanted:
            return ""
        self.position += 1
        return token

    def whole(self) -> Expr:
        if advice := misprint(self.original):
            self.fail(advice)
        tree = self.enclosed()
        if self.next:
            self.unexpected("an operator")
        if _depth(tree) > limits.EXPRESSION_DEPTH:
            raise _too_deep()
        return tree

    def enclosed(self) -> Expr:
        """Read what may stand in brackets, or be the whole text."""
        return self.sum()

    def sum(self) -> Expr:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(term if sign == "+" else Call("neg", (term,)))
        return terms[0] if len(terms) == 1 else Call("+", tuple(terms))

    def product(self) -> Expr:
        tree = self.signed()
        while op := self.take("*", "/"):
            tree = Call(op, (tree, self.signed()))
        return tree

    def signed(self) -> Expr:
        self.nesting += 1
        if self.nesting > limits.EXPRESSION_DEPTH:
            raise _too_deep()
        if sign := self.take("+", "-"):
            tree = self.signed() if sign == "+" else Call("neg", (self.signed(),))
        else:
            tree = self.power()
        self.nesting -= 1
        return tree

    def power(self) -> Expr:
        base = self.atom()
        if not self.take("^", "**"):
            return base
        exponent = self.signed()
        if _depth(exponent) > limits.EXPRESSION_DEPTH:
            raise _too_deep()
        if not names(exponent) and not abs(evaluate(exponent, {})) <= limits.POWER:
            self.fail(f"a power may be at most {limits.POWER}")
        return Call("^", (base, exponent))

    def atom(self) -> Expr:
        token = self.next
        if self.take("("):
            return self.closed(self.enclosed())
        if re.match(r"\.?[0-9]", token):
            self.position += 1
            if not math.isfinite(float(token)):
                self.fail(f"{token} is too large")
            return float(token)
        if not is_name(token.partition("[")[0]):
            self.unexpected("a number or a name")
        self.position += 1
        return self.function(token) if self.take("(") else normal_name(token)

    def function(self, name: str) -> Expr:
        if name not in FUNCTIONS:
            if self.take("t") and self.take(")"):
                self.fail(f"write {name} with no (t), also if it changes over time")
            self.fail(f"{unknown('function', name, FUNCTIONS)} To multiply, write {name} * (...)")
        args = [self.sum()]
        if name not in ("min", "max"):
            return self.closed(Call(name, (args[0],)))
        while self.take(","):
            args.append(self.sum())
        if len(args) < 2:
            self.fail(f"{name} needs two or more values, as in {name}(a, b)")
        if len(args) > 2 and re.search(r"(?<![\w.])[0-9]+,[0-9]", self.text):
            self.fail(f"a comma between digits is ambiguous: write 0.5, 1500 or {name}(1, 2, 3)")
        return self.closed(reduce(lambda a, b: Call(name, (a, b)), args))

    def closed(self, tree: Expr) -> Expr:
        """Pass the closing bracket that must follow `tree`, and return the tree."""
        if not self.take(")"):
            self.unexpected("')'")
        return tree

    def unexpected(self, wanted: str) -> NoReturn:
        """Fail at the next token, with the most specific advice that fits."""
        if self.next and (advice := number_advice(self.text, self.tokens[self.position].start())):
            self.fail(advice)
        if re.match(r"[\w(]", self.next):
            if re.match(r"[0-9]", self.next) and re.fullmatch(r"[0-9.]+", self.tokens[self.position - 1][0]):
                self.fail(f"there is no operator between {self.tokens[self.position - 1][0]} and {self.next}")
            self.fail(f"write each multiplication with *: '{self.with_stars()}'")
        self.fail(f"expected {wanted} but found " + (f"{self.next!r}" if self.next else "the end"))

    def with_stars(self) -> str:
        """The text with a * wherever a multiplication seems to be implied."""
        text, previous = "", ""
        for token in self.tokens:
            after_value = re.search(r"[\w)]$", previous) and previous not in FUNCTIONS
            text += (" * " if after_value and re.match(r"[\w(]", token[0]) else "") + token[0]
            previous = token[0]
        return text

    def fail(self, cause: str) -> NoReturn:
        shown = self.original if len(self.original) <= 120 else self.original[:117] + "..."
        raise InputError(f"cannot read {shown!r}: {cause}")
