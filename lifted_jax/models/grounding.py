"""Ground a Markov logic network: each rule once, as arrays over all its groundings."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from lifted_jax.errors import InputError, TooLargeError, nearest
from lifted_jax.memory import require_memory
from lifted_jax.models.factor_model import FactorBuilder, FactorModel
from lifted_jax.models.formulas import (
    EQUALS,
    Atom,
    Compound,
    Formula,
    add_formula,
    atoms_of,
    rewrite,
)
from lifted_jax.models.model import factors_of
from lifted_jax.models.network import Database, Network, Rule, bound_type, is_variable
from lifted_jax.models.splitting import equal_shares, without_universals
from lifted_jax.models.variables import FREE, Variables, make_variables
from lifted_jax.ragged import classes_of, members_of
from lifted_kernels.arrays import pytree, static

_MOST_EXPANDED_ATOMS = 100_000


@dataclasses.dataclass(frozen=True, eq=False)
class Grounding:
    """A network with its domains. Atoms are numbered by predicate, the last argument fastest."""

    network: Network
    domains: Mapping[str, tuple[str, ...]]
    split_weights: bool

    def __hash__(self) -> int:
        return hash(tuple(rule.text for rule in self.network.rules))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grounding) and self._content == other._content

    @property
    def _content(self) -> tuple:
        return [rule.text for rule in self.network.rules], self.domains, self.split_weights

    def shape(self, types: Collection[str]) -> tuple[int, ...]:
        return tuple(len(self.domains[kind]) for kind in types)

    @functools.cached_property
    def first_atoms(self) -> dict[str, int]:
        sizes = [math.prod(self.shape(each.types)) for each in self.network.predicates.values()]
        return dict(zip(self.network.predicates, itertools.accumulate([0, *sizes]), strict=False))

    @functools.cached_property
    def first_constants(self) -> dict[str, int]:
        """Where each type begins among the constants of all types."""
        sizes = self.shape(self.domains)
        return dict(zip(self.domains, itertools.accumulate([0, *sizes]), strict=False))

    @functools.cached_property
    def numbers(self) -> dict[str, dict[str, int]]:
        """Each constant's place in its domain."""
        domains = self.domains.items()
        return {kind: {name: at for at, name in enumerate(names)} for kind, names in domains}

    def atoms(self, predicate: str) -> np.ndarray:
        """The predicate's variables, with an axis for each argument."""
        shape = self.shape(self.network.predicates[predicate].types)
        return self.first_atoms[predicate] + np.arange(math.prod(shape)).reshape(shape)

    def variable(self, atom: Atom, bindings: Mapping[str, np.ndarray]) -> np.ndarray | int:
        index: np.ndarray | int = 0
        for term, kind in zip(
            atom.terms, self.network.predicates[atom.predicate].types, strict=True
        ):
            place = bindings[term] if term in bindings else self.numbers[kind][term]
            index = index * len(self.domains[kind]) + place
        return self.first_atoms[atom.predicate] + index

    def weight_bindings(self, rule: Rule) -> list[dict[str, str]]:
        """For each of a rule's weights, the constants of its `+` variables."""
        if rule.weight == math.inf:
            return []
        choices = itertools.product(*(self.domains[rule.variables[x]] for x in rule.per_constant))
        return [dict(zip(rule.per_constant, choice, strict=True)) for choice in choices]


@pytree
class MarkovLogicModel(FactorModel):
    """A ground network that remembers its rules. It has a weight for each soft rule."""

    _grounding: Grounding = static()


def grounding_of(model: MarkovLogicModel) -> Grounding:
    return model._grounding  # noqa: SLF001


def ground(
    network: Network,
    database: Database | None = None,
    query: Sequence[str] = (),
    *,
    split_weights: bool = False,
    more_constants: Collection[Atom] = (),
) -> MarkovLogicModel:
    """A missing weight counts as zero. `more_constants` join the domains without being evidence."""
    for name in query:
        if name not in network.predicates:
            raise InputError(f"the query {name} is no predicate{nearest(name, network.predicates)}")
    database = database or {}
    grounding = Grounding(network, _domains(network, [*database, *more_constants]), split_weights)
    _require_room(grounding)
    builder = FactorBuilder(_variables(grounding, database, query))
    labels = []
    for rule in network.rules:
        bindings = grounding.weight_bindings(rule)
        labels += [rule.text + "".join(f" [{x}={c}]" for x, c in each.items()) for each in bindings]
        _add_rule(
            builder, grounding, rule, builder.add_weights([rule.weight or 0.0] * len(bindings))
        )
    for name, predicate in network.predicates.items():
        if predicate.exclusive:
            _add_exactly_one(builder, grounding.atoms(name), predicate.exclusive)
    model = builder.build(labels)
    return MarkovLogicModel(*factors_of(model), grounding)


def _domains(network: Network, atoms: list[Atom]) -> dict[str, tuple[str, ...]]:
    used = [kind for predicate in network.predicates.values() for kind in predicate.types]
    domains = {kind: dict.fromkeys(network.domains.get(kind, ())) for kind in used}
    for rule in network.rules:
        for kind, constant in rule.constants:
            domains[kind][constant] = None
    for atom in atoms:
        for kind, constant in zip(
            network.predicates[atom.predicate].types, atom.terms, strict=True
        ):
            domains[kind][constant] = None
    for kind, constants in domains.items():
        if not constants:
            raise InputError(
                f"the type {kind} has no constants: declare them, as in {kind} = {{A, B}}, "
                "or give evidence that names some"
            )
    for rule in network.rules:
        for name, kind in rule.variables.items():
            if name in domains[kind]:
                raise InputError(
                    f"{name} in {rule.text!r} reads as a variable but is also a constant of "
                    f"{kind}: capitalise the constant, or rename the variable"
                )
    return {kind: tuple(constants) for kind, constants in domains.items()}


def _require_room(grounding: Grounding) -> None:
    def expanded_size(formula: Formula) -> int:
        if not isinstance(formula, Compound):
            return 1
        copies = math.prod(grounding.shape([bound_type(name) for name in formula.variables]))
        return copies * sum(map(expanded_size, formula.parts))

    atoms = literals = 0
    for predicate in grounding.network.predicates.values():
        shape = grounding.shape(predicate.types)
        atoms += math.prod(shape)
        literals += math.prod(shape) * math.prod(shape[at] for at in predicate.exclusive)
    for rule in grounding.network.rules:
        size = expanded_size(rule.formula)
        if size > _MOST_EXPANDED_ATOMS:
            raise TooLargeError(
                f"the quantifiers of {rule.text!r} are too large: they expand to {size:,} atoms, "
                f"and the limit is {_MOST_EXPANDED_ATOMS:,}"
            )
        literals += size * math.prod(grounding.shape(list(rule.variables.values())))
    work = f"a grounding with {atoms:,} atoms and {literals:,} literals"
    require_memory(400 * atoms + 120 * literals, work)


def _variables(grounding: Grounding, database: Database, query: Sequence[str]) -> Variables:
    names: list[str] = []
    for name, predicate in grounding.network.predicates.items():
        tuples = itertools.product(*(grounding.domains[kind] for kind in predicate.types))
        names += [f"{name}({','.join(terms)})" if terms else name for terms in tuples]
    evidence = np.full(len(names), FREE, np.int32)
    # Tuffy's programs star their closed predicates. In Alchemy's, evidence closes one.
    starred = {name for name, each in grounding.network.predicates.items() if each.closed}
    for name in (starred or {atom.predicate for atom in database}) - set(query):
        evidence[grounding.atoms(name)] = 0
    for atom, truth in database.items():
        evidence[grounding.variable(atom, {})] = FREE if truth is None else truth
    return dataclasses.replace(make_variables(names, 2), evidence=evidence)


def _add_rule(
    builder: FactorBuilder, grounding: Grounding, rule: Rule, weights: np.ndarray
) -> None:
    splits = grounding.split_weights and rule.weight != math.inf
    formula, freed = without_universals(rule.formula) if splits else (rule.formula, [])
    # Renamed, because a database may hold a constant that is spelled like a variable.
    types = {f"?{name}": kind for name, kind in rule.variables.items()}
    types |= {f"?{name}": bound_type(name) for name in freed}
    per_constant = [f"?{name}" for name in rule.per_constant]
    expanded = _expand(formula, {name[1:]: name for name in types}, grounding)
    parts = equal_shares(expanded) if splits else [expanded]
    for part in parts:
        # Alchemy grounds each clause over its own variables, not over all of its formula's.
        used = {*per_constant, *(term for atom in atoms_of(part) for term in atom.terms)}
        own = {name: kind for name, kind in types.items() if name in used}
        _add_groundings(builder, grounding, part, own, per_constant, weights, 1 / len(parts))


def _add_groundings(
    builder: FactorBuilder,
    grounding: Grounding,
    formula: Formula,
    types: Mapping[str, str],
    per_constant: Sequence[str],
    weights: np.ndarray,
    share: float,
) -> None:
    shape = grounding.shape(list(types.values()))
    count = math.prod(shape)
    places = np.indices(shape, dtype=np.int32).reshape(len(shape), count)
    bindings = dict(zip(types, places, strict=True))
    weight_place = np.zeros(count, int)
    for name in per_constant:
        weight_place = weight_place * len(grounding.domains[types[name]]) + bindings[name]
    weight_of = weights[weight_place] if len(weights) else np.full(count, -1)

    def compare(atom: Atom) -> np.ndarray:
        kind = next(types[term] for term in atom.terms if term in bindings)
        left, right = (bindings.get(t, grounding.numbers[kind].get(t, -1)) for t in atom.terms)
        return np.broadcast_to(left == right, count)

    general = rewrite(formula, _compared_if_constant)
    comparisons = [atom for atom in dict.fromkeys(atoms_of(general)) if atom.predicate == EQUALS]
    truths = {atom: compare(atom) for atom in comparisons}
    # Groundings that agree on every comparison share one simplified formula.
    for members in members_of(classes_of(np.zeros(count, bool), *truths.values())):
        known = {atom: bool(truth[members[0]]) for atom, truth in truths.items()}
        special = rewrite(general, lambda atom, known=known: known.get(atom, atom))  # type: ignore[misc]
        chosen = {name: values[members] for name, values in bindings.items()}
        scopes = {
            atom: np.broadcast_to(grounding.variable(atom, chosen), len(members))
            for atom in atoms_of(special)
        }
        add_formula(builder, special, scopes, weight_of[members], share)


def _compared_if_constant(atom: Atom) -> Formula:
    if atom.predicate == EQUALS and not any(term[0] == "?" for term in atom.terms):
        return atom.terms[0] == atom.terms[1]
    return atom


def _expand(formula: Formula, terms: Mapping[str, str], grounding: Grounding) -> Formula:
    """Write out the quantifiers."""
    if isinstance(formula, Atom):
        left_in = tuple(terms[term] if is_variable(term) else term for term in formula.terms)
        return Atom(formula.predicate, left_in)
    assert isinstance(formula, Compound)
    choices = itertools.product(*(grounding.domains[bound_type(x)] for x in formula.variables))
    parts = tuple(
        _expand(part, {**terms, **dict(zip(formula.variables, choice, strict=True))}, grounding)
        for choice in choices
        for part in formula.parts
    )
    connective = {"exist": "or", "forall": "and"}.get(formula.connective, formula.connective)
    return Compound(connective, parts)


def _add_exactly_one(builder: FactorBuilder, atoms: np.ndarray, axes: tuple[int, ...]) -> None:
    choices = np.moveaxis(atoms, axes, range(len(axes)))
    choices = choices.reshape(math.prod(choices.shape[: len(axes)]), -1)
    hard = builder.add_entries([-np.inf, 0], 0, -1)
    builder.add_formulas(choices[None], np.array(1), hard)
    pairs = np.stack([choices[side].ravel() for side in np.triu_indices(len(choices), 1)])
    builder.add_formulas(pairs[None], np.array(0), hard)
