"""What all kernels make of a model's factors. Weights may be traced, and are then not checked."""

import jax.numpy as jnp
import numpy as np

from lifted_jax.errors import InputError, warn
from lifted_jax.models.factors import Factors, FactorStructure, incidences, scope_matrix, subset
from lifted_jax.models.tracing import is_traced, library_for
from lifted_jax.models.variables import FREE
from lifted_kernels.arrays import Array
from lifted_kernels.factors import Block, Tables

LARGE_WEIGHT = 1e4


def interacting_blocks(structure: FactorStructure) -> list[Block]:
    """The factors of several variables that the evidence has not settled."""
    blocks = (_without_settled(each, structure.variables.evidence) for each in structure.blocks)
    return [each for each in blocks if len(each.offsets) and len(scope_matrix(each)) > 1]


def own_log_weights(structure: FactorStructure, table: Array) -> Array:
    """[variable, value], from the factors of one variable; -inf for a value that it lacks."""
    variables = structure.variables
    bias: Array = np.where(variables.existing, 0.0, -np.inf)
    for block in structure.blocks:
        if len(scope := scope_matrix(block)) == 1:
            highest = variables.cardinalities[scope[0]] - 1
            tried = (np.minimum(value, highest) for value in range(variables.num_values))
            entries = np.transpose([_entries_at(block, values) for values in tried])
            if is_traced(table):
                bias = jnp.asarray(bias).at[scope[0]].add(table[entries])
            else:
                np.add.at(bias, scope[0], table[entries])
    return bias


def _entries_at(unary: Block, values: np.ndarray) -> np.ndarray:
    return unary.entries(lambda _: values)


def less_largest(log_weights: Array) -> Array:
    """Along the last axis. Where every value is forbidden, which never occurs, all are zero."""
    return difference(log_weights, log_weights.max(axis=-1, keepdims=True))


def difference(first: Array, second: Array) -> Array:
    """Of log weights; zero where both are -inf."""
    with np.errstate(invalid="ignore"):
        return library_for(first, second).where(first == second, 0.0, first - second)


def centred_table(factors: Factors) -> Array:
    """Each factor less its largest entry, so that float32 spends its digits on the differences."""
    table = factors.table()
    centred = table.copy()
    for block in factors.structure.blocks:
        entries = factors.structure.entries_of(block)
        if is_traced(table):
            centred = centred.at[entries].set(less_largest(table[entries]))
        else:
            centred[entries] = less_largest(table[entries])
    return centred


def centred_factors(factors: Factors) -> tuple[Factors, float]:
    """With `centred_table` as their table, and what that has taken out of every log weight."""
    structure, table = factors.structure, factors.table()
    shift = sum(structure.largest_of_each(block, table).sum() for block in structure.blocks)
    return factors.with_table(centred_table(factors)), float(shift)


def checked_table(factors: Factors) -> Array:
    """`centred_table`, with an error or a warning for weights that 32 bits cannot handle."""
    table = centred_table(factors)
    if not is_traced(table):
        if np.abs(table[np.isfinite(table)]).max() > 1e31:
            raise InputError(
                "a weight beyond 1e30 overflows the kernels; make its formula hard instead"
            )
        _warn_of_cancellation(factors, table)
    return table


def _warn_of_cancellation(factors: Factors, table: np.ndarray) -> None:
    """One huge weight settles a variable. Two may cancel, and leave float32 too few digits."""
    finite = np.abs(np.nan_to_num(table, neginf=0))
    if finite.max() <= LARGE_WEIGHT:
        return
    counts, totals = np.zeros((2, len(factors.variables)))
    for block in factors.structure.blocks:
        sites, numbers = incidences(block)
        sizes = factors.structure.largest_of_each(block, finite)[numbers]
        counts += np.bincount(sites, sizes > LARGE_WEIGHT, len(counts))
        totals += np.bincount(sites, sizes, len(counts))
    doubtful = (counts > 1) & (factors.variables.evidence == FREE)
    if (finite % 1 == 0).all():  # such sums are exact while they fit
        doubtful &= totals > 2**24
    if doubtful.any():
        warn(
            f"variable {factors.variables.names[doubtful.argmax()]} has several weights beyond "
            f"{LARGE_WEIGHT:g}. If they nearly cancel, 32-bit sums make its probabilities wrong; "
            "make such formulas hard, or use exact"
        )


def _without_settled(block: Block, evidence: np.ndarray) -> Block:
    """Drop clauses that the evidence satisfies: most of them, in a closed-world network."""
    if isinstance(block, Tables):
        return block
    settled = (evidence[block.scopes] == block.signs).any(axis=1).all(axis=0)
    return subset(block, np.flatnonzero(~settled))
