"""A Markov logic network before grounding: types, predicates, rules and a database."""

import dataclasses
from collections.abc import Iterator, Mapping

from lifted_jax.errors import InputError, nearest
from lifted_jax.models.formulas import EQUALS, Atom, Compound, Formula, atoms_of

# What a database says of each ground atom that it names; None is "unknown".
Database = Mapping[Atom, bool | None]


@dataclasses.dataclass(frozen=True)
class Predicate:
    types: tuple[str, ...]
    exclusive: tuple[int, ...] = ()  # arguments marked `!`: exactly one choice of them is true
    closed: bool = False


@dataclasses.dataclass(frozen=True)
class Rule:
    """A formula with its free variables' types. A weight of None is missing; infinity is hard."""

    text: str
    formula: Formula
    weight: float | None
    variables: Mapping[str, str]
    per_constant: tuple[str, ...]  # the variables written `+x`
    constants: tuple[tuple[str, str], ...]  # (type, constant) for each that it names


@dataclasses.dataclass(frozen=True)
class Network:
    domains: Mapping[str, tuple[str, ...]]  # as declared
    predicates: Mapping[str, Predicate]
    rules: tuple[Rule, ...]


def is_variable(term: str) -> bool:
    return term[0].islower()


def require_declared(atom: Atom, predicates: Mapping[str, Predicate]) -> None:
    if atom.predicate not in predicates:
        raise InputError(
            f"the predicate {atom.predicate} is not declared{nearest(atom.predicate, predicates)}"
        )
    arity = len(predicates[atom.predicate].types)
    if len(atom.terms) != arity:
        raise InputError(f"{atom.predicate} takes {arity} arguments, not {len(atom.terms)}")


def make_rule(
    text: str, formula: Formula, weight: float | None, predicates: Mapping[str, Predicate]
) -> Rule:
    """Check a parsed formula. Each bound variable is renamed `name#number:type`."""
    # Free variables are universally quantified, so an outermost FORALL says nothing more.
    while isinstance(formula, Compound) and formula.connective == "forall":
        formula = formula.parts[0]
    per_constant = [term[1:] for atom in atoms_of(formula) for term in atom.terms if term[0] == "+"]
    numbered = _rename(formula, {}, iter(range(2**62)), None)
    types, constants = _infer_types(list(atoms_of(numbered)), predicates)
    free = {name: kind for name, kind in types.items() if "#" not in name}
    for name in per_constant:
        if name not in free:
            raise InputError(f"+{name} needs a free variable")
    typed = _rename(formula, {}, iter(range(2**62)), types)
    return Rule(text, typed, weight, free, tuple(dict.fromkeys(per_constant)), tuple(constants))


def bound_type(variable: str) -> str:
    return variable.partition(":")[2]


def _rename(
    formula: Formula, names: dict[str, str], numbers: Iterator[int], types: Mapping[str, str] | None
) -> Formula:
    if isinstance(formula, Atom):
        terms = (term.removeprefix("+") for term in formula.terms)
        return Atom(formula.predicate, tuple(names.get(term, term) for term in terms))
    assert isinstance(formula, Compound)
    bound = {}
    for name in formula.variables:
        bound[name] = f"{name}#{next(numbers)}"
        if types is not None:
            if bound[name] not in types:
                raise InputError(f"the quantified {name} is not a variable of the formula after it")
            bound[name] += f":{types[bound[name]]}"
    parts = tuple(_rename(part, names | bound, numbers, types) for part in formula.parts)
    return Compound(formula.connective, parts, tuple(bound.values()))


def _infer_types(
    atoms: list[Atom], predicates: Mapping[str, Predicate]
) -> tuple[dict[str, str], list[tuple[str, str]]]:
    types: dict[str, str] = {}
    constants: list[tuple[str, str]] = []

    def note(term: str, kind: str) -> None:
        if not is_variable(term):
            constants.append((kind, term))
        elif types.setdefault(term, kind) != kind:
            name = term.partition("#")[0]
            raise InputError(f"the variable {name} has two types, {types[term]} and {kind}")

    comparisons = [atom.terms for atom in atoms if atom.predicate == EQUALS]
    for atom in atoms:
        if atom.predicate != EQUALS:
            require_declared(atom, predicates)
            for term, kind in zip(atom.terms, predicates[atom.predicate].types, strict=True):
                note(term, kind)
    while comparisons:
        known = next((pair for pair in comparisons if set(pair) & set(types)), None)
        if known is None:
            raise InputError(f"cannot tell the type in the comparison {' = '.join(comparisons[0])}")
        kind = next(types[term] for term in known if term in types)
        for term in known:
            note(term, kind)
        comparisons.remove(known)
    return types, constants
