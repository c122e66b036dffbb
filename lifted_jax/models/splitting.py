"""How Alchemy divides a formula's weight among its clauses."""

from lifted_jax.errors import TooLargeError
from lifted_jax.models.formulas import MOST_CLAUSES, Atom, Compound, Formula, negation, normal_form

_DUALS = {"and": "or", "or": "and", "exist": "forall", "forall": "exist"}


def without_universals(formula: Formula) -> tuple[Formula, list[str]]:
    """The formula with negations moved inwards and universal variables set free, and those."""
    freed: dict[str, None] = {}

    def convert(part: Formula, sign: bool) -> Formula:
        if not isinstance(part, Compound):
            return part if sign else negation(part)
        if part.connective == "not":
            return convert(part.parts[0], not sign)
        if part.connective == "iff":
            left, right = part.parts
            halves = (
                Compound("or", (negation(left), right)),
                Compound("or", (left, negation(right))),
            )
            return convert(Compound("and", halves), sign)
        connective = part.connective if sign else _DUALS[part.connective]
        parts = tuple(convert(each, sign) for each in part.parts)
        if connective == "forall":
            freed.update(dict.fromkeys(part.variables))
            return parts[0]
        return Compound(connective, parts, part.variables)

    # Each equivalence doubles its parts.
    if 2 ** _nested_equivalences(formula) > MOST_CLAUSES:
        raise _too_large()
    return convert(formula, True), list(freed)


def equal_shares(formula: Formula) -> list[Formula]:
    """The parts of a formula without quantifiers that each get an equal share of its weight.

    They are its clauses, repeats and tautologies included, except that all clauses of one literal
    count as one conjunction.
    """
    clauses = normal_form(formula, simplified=False)
    if clauses is None:
        raise _too_large()
    units = [literal for clause in clauses if len(clause) == 1 for literal in clause]
    parts = [_joined("or", sorted(clause)) for clause in clauses if len(clause) > 1]
    return parts + ([_joined("and", units)] if units else [])


def _joined(connective: str, literals: list[tuple[Atom, bool]]) -> Formula:
    return Compound(connective, tuple(atom if sign else negation(atom) for atom, sign in literals))


def _nested_equivalences(formula: Formula) -> int:
    if not isinstance(formula, Compound):
        return 0
    return (formula.connective == "iff") + max(map(_nested_equivalences, formula.parts))


def _too_large() -> TooLargeError:
    return TooLargeError(
        f"a formula is too large to split: its normal form passes the limit of {MOST_CLAUSES} "
        "clauses"
    )
