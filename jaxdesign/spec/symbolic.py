"""To and from SymPy, which is imported on first use because text alone never needs it.

SymPy input is written out as text and then parsed, so it meets the same checks and limits.
"""

from typing import Any

from jaxdesign.errors import InputError
from jaxdesign.messages import check_keys, quote
from jaxdesign.spec.limits import MAX_NESTING, MAX_TEXT_LENGTH, check_limit
from jaxdesign.spec.names import Scope
from jaxdesign.spec.scalars import FUNCTIONS, IRRATIONAL_DIGITS, number_text
from jaxdesign.spec.tree import Call, Node, Number, Parameter, Power, Sum, Variable


def to_sympy(node: Node, variables: tuple[str, ...]) -> Any:
    """The SymPy expression of a syntax tree."""
    import sympy

    match node:
        case Number(value):
            return sympy.Rational(value.numerator, value.denominator)
        case Variable(index):
            return sympy.Symbol(variables[index])
        case Parameter(name):
            return sympy.Symbol(name)
        case Power(base, exponent):
            return to_sympy(base, variables) ** exponent
    operands = [to_sympy(operand, variables) for operand in node.operands]
    match node:
        case Call("pi"):
            return sympy.pi
        case Call(function):
            return getattr(sympy, "Pow" if function == "pow" else function)(*operands)
    return sympy.Add(*operands) if isinstance(node, Sum) else sympy.Mul(*operands)


def relation_texts(relation: Any, scope: Scope) -> list[str]:
    """The text of a SymPy relation, or of each relation in a conjunction."""
    import sympy

    if isinstance(relation, sympy.And):
        return [text for member in relation.args for text in relation_texts(member, scope)]
    if isinstance(relation, sympy.Or):
        raise InputError(
            f"{quote(relation)} is a union. Make a space of each side, and join them as a | b."
        )
    if not relation.is_Relational:
        return [expression_text(relation, scope)]
    left, right = expression_text(relation.lhs, scope), expression_text(relation.rhs, scope)
    return [f"{left} {relation.rel_op} {right}"]


def expression_text(expr: Any, scope: Scope, depth: int = 0) -> str:
    """Text for a SymPy expression. SymPy's own printer rounds floats and reserves names."""
    check_limit(depth, MAX_NESTING, "The nesting of a SymPy expression", "Expand it.")
    if expr.is_Poly:
        return expression_text(expr.as_expr(), scope, depth)
    if expr.is_Symbol:
        check_keys([expr.name], scope.names, "name")
        return str(expr.name)
    if expr.is_Rational:
        return number_text(expr)
    if expr.is_Float:
        return number_text(float(expr)) if expr == type(expr)(float(expr)) else str(expr)
    if not (expr.is_Add or expr.is_Mul or expr.is_Pow or type(expr).__name__ in FUNCTIONS):
        return _constant_text(expr, scope)
    operands = expr.args[::-1] if expr.is_Add else expr.args  # SymPy stores the constant first.
    text = _combine(expr, [expression_text(operand, scope, depth + 1) for operand in operands])
    check_limit(len(text), MAX_TEXT_LENGTH, "The length of a SymPy expression", "Simplify it.")
    return text


def _combine(expr: Any, texts: list[str]) -> str:
    """The text of a sum, product, power or call, from the texts of its operands."""
    if expr.is_Add:
        return " + ".join(texts).replace(" + -", " - ")
    if expr.is_Mul:
        pairs = zip(expr.args, texts, strict=True)
        product = "*".join(f"({text})" if factor.is_Add else text for factor, text in pairs)
        return f"-{product[3:]}" if product.startswith("-1*") else product
    if expr.is_Pow and texts[1] == "1/2":
        return f"sqrt({texts[0]})"
    if expr.is_Pow:
        return "^".join(text if text.isalnum() else f"({text})" for text in texts)
    return f"{type(expr).__name__}({', '.join(texts)})"


def _constant_text(expr: Any, scope: Scope) -> str:
    """A real constant that the grammar has no word for is written out in digits."""
    import sympy

    if expr is sympy.pi and "pi" not in scope.names:
        return "pi"
    if expr is sympy.E:
        return "exp(1)"
    if expr.is_number and expr.is_real and (value := expr.evalf(IRRATIONAL_DIGITS)).is_Float:
        return str(value)
    raise InputError(
        f"{quote(expr)} is not a polynomial with finite real coefficients. Use sums, products "
        f"and whole powers of the variables; parameters may also stand in {', '.join(FUNCTIONS)}."
    )
