"""Our expressions to SBML's mathematics."""

from collections.abc import Callable

from ode_reference.algebra.expressions import Call, Expr

from .library import libsbml

_TYPES = {
    "+": libsbml.AST_PLUS,
    "neg": libsbml.AST_MINUS,
    "*": libsbml.AST_TIMES,
    "/": libsbml.AST_DIVIDE,
    "^": libsbml.AST_FUNCTION_POWER,
    "exp": libsbml.AST_FUNCTION_EXP,
    "log": libsbml.AST_FUNCTION_LN,
    "sin": libsbml.AST_FUNCTION_SIN,
    "cos": libsbml.AST_FUNCTION_COS,
    "tanh": libsbml.AST_FUNCTION_TANH,
    "min": libsbml.AST_FUNCTION_MIN,
    "max": libsbml.AST_FUNCTION_MAX,
    # Only SBML has these.
    ">=": libsbml.AST_RELATIONAL_GEQ,
    "==": libsbml.AST_RELATIONAL_EQ,
    "root": libsbml.AST_FUNCTION_ROOT,
    "piecewise": libsbml.AST_FUNCTION_PIECEWISE,
    "time": libsbml.AST_NAME_TIME,
}


def node_of(expr: Expr, id_of: Callable[[str], str]) -> libsbml.ASTNode:
    if isinstance(expr, str):
        node = libsbml.ASTNode(libsbml.AST_NAME)
        node.setName(id_of(expr))
    elif not isinstance(expr, Call):
        node = libsbml.ASTNode(libsbml.AST_REAL)
        node.setValue(float(expr))
    elif expr.op == "step":
        node = node_of(piecewise(1.0, expr.args[0], 0.0), id_of)
    elif expr.op == "sqrt":
        node = node_of(Call("root", (2.0, *expr.args)), id_of)
    else:
        node = libsbml.ASTNode(_TYPES[expr.op])
        if expr.op == "time":
            node.setName("time")
        for arg in expr.args:
            node.addChild(node_of(arg, id_of))
    return node


def piecewise(value: Expr, unless_negative: Expr, otherwise: Expr) -> Expr:
    return Call("piecewise", (value, Call(">=", (unless_negative, 0.0)), otherwise))
