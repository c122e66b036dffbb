"""States that satisfy a model's hard constraints and evidence, from a SAT solver."""

import functools
from collections.abc import Iterator

import numpy as np

from lifted_jax.errors import InputError, TooLargeError
from lifted_jax.models.factor_model import FactorStructure
from lifted_jax.models.variables import FREE
from lifted_kernels.factors import Formulas, Tables

_MOST_CONFLICTS = 2_000_000
# Looking for unusual states is optional, so it gets less effort than finding the first.
_CONFLICTS_FOR_VARIETY = 2_000


class Constraints:
    """A solver with the hard constraints. A Boolean variable is one literal, else each value is."""

    def __init__(self, structure: FactorStructure) -> None:
        from pysat.solvers import Glucose4

        self._variables = variables = structure.variables
        self._existing = variables.existing
        self._literals = np.arange(1, self._existing.size + 1).reshape(self._existing.shape)
        binary = variables.cardinalities == 2
        self._literals[binary, 0] = -self._literals[binary, 1]
        self._next_literal = self._existing.size + 1
        self._solver = Glucose4()
        self._solver.add_clause([self._next_literal - 1, 1 - self._next_literal])
        self._add_one_value_each(np.flatnonzero(~binary))
        forbidden = np.isinf(structure.constants)
        for block in structure.blocks:
            if isinstance(block, Tables):
                self._add_tables(block, structure.shape_of(block), forbidden)
            else:
                self._add_formulas(block, forbidden)
        observed = np.flatnonzero(variables.evidence != FREE)
        self._evidence = self._literals[observed, variables.evidence[observed]].tolist()

    def require_satisfiable(self) -> None:
        outcome = self._solve(self._evidence, _MOST_CONFLICTS)
        if outcome is None:
            raise TooLargeError(
                "the hard constraints are too hard: the SAT solver found no state within the "
                f"limit of {_MOST_CONFLICTS:,} conflicts"
            )
        if not outcome and self._evidence and self._solve([], _MOST_CONFLICTS) is not False:
            raise InputError(
                "contradictory evidence: with it the hard constraints are unsatisfiable, "
                "so it has probability zero"
            )
        if not outcome:
            raise InputError("the model is unsatisfiable: no state meets all its hard constraints")

    def varied_states(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Feasible states [variable, state] that between them show as many values as they can."""
        self.require_satisfiable()
        states = [self._state()]
        unseen = self._variables.allowed
        everything = np.arange(len(self._variables))
        for attempt in range(2 * count):
            wish = random.integers(self._variables.cardinalities)
            wished = self._literals[everything, wish]
            chosen = np.arange(self._existing.shape[1]) == wish[:, None]
            phases = np.where(chosen, self._literals, -self._literals)[self._existing]
            self._solver.set_phases(phases.tolist())
            # Phases alone leave the solver in its habits, so a few wishes are binding.
            demands = random.permutation(wished[self._variables.free])[:8].tolist()
            if attempt >= count // 2 and unseen.any():
                variable, value = random.choice(np.argwhere(unseen))
                unseen[variable, value] = False
                demands.insert(0, int(self._literals[variable, value]))
            while (
                not (found := self._solve(self._evidence + demands, _CONFLICTS_FOR_VARIETY))
                and demands
            ):
                demands = demands[: len(demands) // 2]
            if found:
                states.append(self._state())
                unseen[everything, states[-1]] = False
            if len(states) > count:
                break
        return np.stack(states[1:] or states, axis=1)

    def all_states(self) -> Iterator[np.ndarray]:
        """Every feasible state once, for as long as the caller asks. This uses the solver up."""
        everything = np.arange(len(self._variables))
        while outcome := self._solve(self._evidence, _MOST_CONFLICTS):
            state = self._state()
            yield state
            self._solver.add_clause((-self._literals[everything, state]).tolist())
        if outcome is None:
            raise TooLargeError("the hard constraints are too hard for the SAT solver to enumerate")

    def _solve(self, assumptions: list[int], conflicts: int) -> bool | None:
        self._solver.conf_budget(conflicts)
        return self._solver.solve_limited(assumptions)

    def _state(self) -> np.ndarray:
        signs = np.array(self._solver.get_model())[np.abs(self._literals) - 1]
        holds = (signs == self._literals) & self._existing
        return holds.argmax(axis=1).astype(self._variables.dtype)

    def _add_one_value_each(self, variables: np.ndarray) -> None:
        from pysat.card import CardEnc

        for variable in variables:
            literals = self._literals[variable, self._existing[variable]].tolist()
            encoding = CardEnc.equals(literals, 1, top_id=self._next_literal - 1)
            self._solver.append_formula(encoding.clauses)
            self._next_literal = max(self._next_literal, encoding.nv + 1)

    def _add_tables(self, block: Tables, shape: tuple[int, ...], forbidden: np.ndarray) -> None:
        factors, entries = np.nonzero(forbidden[block.offsets[:, None] + np.arange(np.prod(shape))])
        literals = self._literals[block.scopes[:, factors], np.unravel_index(entries, shape)]
        self._solver.append_formula((-literals.T).tolist())

    def _add_formulas(self, block: Formulas, forbidden: np.ndarray) -> None:
        literals = self._literals[block.scopes, block.signs].transpose(2, 0, 1)
        must_hold = literals[forbidden[block.offsets]]
        self._solver.append_formula(must_hold.reshape(-1, literals.shape[2]).tolist())
        for clauses in literals[forbidden[block.offsets + 1]].tolist():
            # Some clause must fail; a new literal for each says that it does.
            fails = list(range(self._next_literal, self._next_literal + len(clauses)))
            self._next_literal += len(clauses)
            self._solver.add_clause(fails)
            for failure, clause in zip(fails, clauses, strict=True):
                self._solver.append_formula([[-failure, -literal] for literal in clause])


@functools.lru_cache(maxsize=4)
def require_satisfiable(structure: FactorStructure) -> None:
    if structure.has_constraints:
        Constraints(structure).require_satisfiable()
