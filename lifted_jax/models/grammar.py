"""The formula language of Alchemy, for Markov logic and for weighted formulas."""

import functools
import itertools
import re
from typing import Any

from lifted_jax.errors import InputError
from lifted_jax.models.formulas import EQUALS, Atom, Compound, Formula, negation

MOST_NESTING = 100

# A quantifier takes all that follows it: the parser settles that conflict by shifting.
_GRAMMAR = r"""
?formula: implication | formula "<=>" implication -> iff
?implication: disjunction | disjunction (IMPLIES disjunction)+
?disjunction: conjunction | conjunction (_OR conjunction)+
?conjunction: unary | unary ("^" unary)+
?unary: atom
    | "!" unary -> negated
    | QUANTIFIER NAME ("," NAME)* formula -> quantified
    | "(" formula ")"
    | "[" formula "]"
atom: NAME ("(" (term ("," term)*)? ")")? -> predicate
    | term "=" term -> equal
    | term "!=" term -> unequal
term: NAME | QUOTED | INTEGER | PLUS NAME
PLUS: "+"
IMPLIES: "=>"
_OR.2: /v(?![\w'-])/
QUANTIFIER.2: /(?i:exists?|forall)(?=\s+[^\W\d])/
NAME: /[^\W\d][\w'-]*/
INTEGER: /-?\d[\w]*/
QUOTED: /"[^"]*"/
%ignore /\s+/
"""
_UNSUPPORTED = (
    (r"\w\s*\([^()]*\w\s*\(", "functions are not supported"),
    (r"(?<![<=])>|<(?!=>)", "numeric comparisons are not supported"),
    (r"(^|[\s(!^])\*\s*\w", "the * operator (both signs of a literal) is not supported"),
    (r"[\w)]\s*[+*/%]\s*[\w(]", "arithmetic is not supported"),
)


@functools.cache
def _parser() -> Any:
    import lark

    return lark.Lark(_GRAMMAR, start="formula", parser="lalr", propagate_positions=True)


def parse_formula(text: str) -> Formula:
    """`a => b => c` is `a => (b => c)`. A term written `+x` keeps its plus sign."""
    return _convert(_parse(text), 0)


def grouped_to_the_left(text: str) -> str:
    """The formula with `a => b => c` written as `(a => b) => c`, which is how Alchemy reads it."""
    if text.count("=>") < 2:
        return text
    brackets = []
    for chain in _parse(text).find_data("implication"):
        for arrow in chain.children[3::2]:
            end = len(text[: arrow.start_pos].rstrip())
            brackets += [(chain.meta.start_pos, "("), (end, ")")]
    for place, bracket in sorted(brackets, reverse=True):
        text = text[:place] + bracket + text[place:]
    return text


def _parse(text: str) -> Any:
    import lark

    unquoted = re.sub(r'"[^"]*"', '""', text)
    depths = itertools.accumulate((each in "([") - (each in ")]") for each in unquoted)
    _require_shallow(max(depths, default=0))
    try:
        return _parser().parse(text)
    except lark.UnexpectedInput as error:
        for pattern, message in _UNSUPPORTED:
            if re.search(pattern, unquoted):
                raise InputError(f"{message}: {text[:80]!r}") from None
        ended = getattr(getattr(error, "token", None), "type", "") == "$END"
        start = error.pos_in_stream or 0
        place = "it ends too early" if ended else f"unexpected {text[start : start + 20]!r}"
        raise InputError(f"cannot read the formula {text[:80]!r}: {place}") from None


def _require_shallow(depth: int) -> None:
    if depth > MOST_NESTING:
        raise InputError(f"the formula is nested deeper than the limit of {MOST_NESTING} levels")


def _convert(tree: Any, depth: int) -> Formula:
    _require_shallow(depth)
    kind, children = str(tree.data), tree.children
    if kind == "predicate":
        return Atom(str(children[0]), tuple("".join(term.children) for term in children[1:]))
    if kind in ("equal", "unequal"):
        atom = Atom(EQUALS, tuple("".join(term.children) for term in children))
        return atom if kind == "equal" else negation(atom)
    if kind == "quantified":
        quantifier = "forall" if children[0].lower() == "forall" else "exist"
        body = _convert(children[-1], depth + 1)
        return Compound(quantifier, (body,), tuple(map(str, children[1:-1])))
    if kind == "implication":
        *premises, conclusion = (_convert(child, depth + 1) for child in children[::2])
        return Compound("or", (*map(negation, premises), conclusion))
    parts = tuple(_convert(child, depth + 1) for child in children)
    connectives = {"negated": "not", "disjunction": "or", "conjunction": "and", "iff": "iff"}
    return Compound(connectives[kind], parts)
