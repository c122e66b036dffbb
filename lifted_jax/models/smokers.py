"""The social network of the paper's Table 1."""

import numpy as np

from lifted_jax.errors import InputError, require_count
from lifted_jax.memory import require_memory
from lifted_jax.models.formulas import Atom
from lifted_jax.models.grammar import parse_formula
from lifted_jax.models.grounding import MarkovLogicModel, ground
from lifted_jax.models.network import Database, Network, Predicate, make_rule

_RULES = (
    (1.4, "!Smokes(x)"),
    (2.3, "!Cancer(x)"),
    (4.6, "!Friends(x,y)"),
    (1.5, "Smokes(x) => Cancer(x)"),
    (1.1, "Smokes(x) ^ Friends(x,y) => Smokes(y)"),
)
_KNOWN_FRIENDS = 10


def smokers(num_people: int, *, observed: float = 0.0, seed: int = 0) -> MarkovLogicModel:
    """Friends and smokers among the people P0, P1, ...

    Of a random fraction `observed` of them it is known, as in the paper, whether they smoke and who
    ten of their friends are. All other atoms stay unknown.
    """
    network = smokers_network(num_people)
    if not 0 <= observed <= 1:
        raise InputError(f"the observed fraction must be between 0 and 1, not {observed}")
    database = _random_evidence(network.domains["person"], observed, seed)
    return ground(network, database, query=list(network.predicates))


def smokers_network(num_people: int) -> Network:
    num_people = require_count("the number of people", num_people)
    require_memory(800 * num_people**2, f"a grounding with {num_people:,} people")
    predicates = {
        "Smokes": Predicate(("person",)),
        "Cancer": Predicate(("person",)),
        "Friends": Predicate(("person", "person")),
    }
    rules = (make_rule(text, parse_formula(text), weight, predicates) for weight, text in _RULES)
    people = tuple(f"P{number}" for number in range(num_people))
    return Network({"person": people}, predicates, tuple(rules))


def _random_evidence(people: tuple[str, ...], fraction: float, seed: int) -> Database:
    random = np.random.default_rng(seed)
    database: dict[Atom, bool] = {}
    for person in random.choice(len(people), round(fraction * len(people)), replace=False):
        database[Atom("Smokes", (people[person],))] = bool(random.integers(2))
        others = np.delete(np.arange(len(people)), person)
        for friend in random.permutation(others)[:_KNOWN_FRIENDS]:
            database[Atom("Friends", (people[person], people[friend]))] = True
    return database
