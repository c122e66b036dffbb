"""The conditional laws of a product of factors, in the cheapest form that fits each block."""

import dataclasses

import jax
import numpy as np

from lifted_jax.errors import InputError, warn
from lifted_jax.lowering.conjunctions import ConjunctionList, conjunctions_of, is_short
from lifted_jax.lowering.term_lists import Conditionals, Placement, TermList
from lifted_jax.models.factors import Factors, incidences, scope_matrix, subset
from lifted_jax.models.variables import FREE, Variables
from lifted_kernels import conditionals
from lifted_kernels.conditionals import Rule, Terms
from lifted_kernels.factors import Block, Formulas, Tables

LARGE_WEIGHT = 1e4


def factor_conditionals(factors: Factors) -> Conditionals:
    variables, table = factors.variables, centred_table(factors)
    _warn_of_cancellation(factors, table)
    bias = np.where(variables.existing, 0.0, -np.inf)
    short, others = [], []
    for whole in factors.structure.blocks:
        block = _without_settled(whole, variables.evidence)
        if len(block.offsets) == 0:
            continue
        if len(scope_matrix(block)) == 1:
            _add_unary(bias, block, table, variables)
        elif variables.num_values == 2 and is_short(block):
            short.append(block)
        else:
            others.append(block)
    term_lists = [_factor_terms(block, table, factors) for block in _few_shapes(others)]
    if short:
        conjunctions = conjunctions_of(short, table, variables)
        bias += conjunctions.bias
        term_lists.append(_conjunction_terms(conjunctions))
    if not term_lists:  # independent variables: one block of factors that are all padding
        nothing = np.zeros((1, 1), np.int32)
        term_lists = [_factor_terms(Tables(nothing, nothing, nothing[0]), table, factors)]
    with np.errstate(invalid="ignore"):
        bias = np.nan_to_num(bias - bias.max(axis=1, keepdims=True), nan=0, neginf=-np.inf)

    def rule(placement: Placement) -> Rule:
        arranged = placement.arranged(bias, 0).astype(np.float32)
        if variables.num_values == 2:
            return conditionals.BinaryRule(arranged[:, 1] - arranged[:, 0])
        return conditionals.CategoricalRule(arranged)

    return Conditionals(term_lists, rule)


def _add_unary(bias: np.ndarray, block: Block, table: np.ndarray, variables: Variables) -> None:
    sites = scope_matrix(block)[0]
    highest = variables.cardinalities[sites] - 1

    def log_weights(value: int) -> np.ndarray:
        return np.asarray(table[block.entries(lambda _: np.minimum(value, highest))])

    np.add.at(bias, sites, np.transpose([log_weights(value) for value in range(bias.shape[1])]))


def _entries(factors: Factors, block: Block) -> np.ndarray:
    """[table, entry] for the distinct tables of a block."""
    return np.add.outer(
        np.unique(block.offsets), np.arange(np.prod(factors.structure.shape_of(block)))
    )


def centred_table(factors: Factors) -> np.ndarray:
    """Each factor less its largest entry, so that float32 spends its digits on the differences."""
    table = factors.table()
    centred = table.copy()
    for block in factors.structure.blocks:
        entries = _entries(factors, block)
        centred[entries] = table[entries] - table[entries].max(axis=1, keepdims=True)
    if np.abs(centred[np.isfinite(centred)]).max() > 1e31:
        raise InputError(
            "a weight beyond 1e30 overflows the kernels; make its formula hard instead"
        )
    return centred


def _warn_of_cancellation(factors: Factors, table: np.ndarray) -> None:
    """One huge weight settles a variable. Two may cancel, and leave float32 too few digits."""
    finite = np.abs(np.nan_to_num(table, neginf=0))
    if finite.max() <= LARGE_WEIGHT:
        return
    counts, totals = np.zeros((2, len(factors.variables)))
    for block in factors.structure.blocks:
        tables = np.unique(block.offsets, return_inverse=True)[1]
        sites, numbers = incidences(block)
        sizes = finite[_entries(factors, block)].max(axis=1)[tables[numbers]]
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


def _conjunction_terms(conjunctions: ConjunctionList) -> TermList:
    def build(rows: np.ndarray, placement: Placement) -> Terms:
        places = np.append(placement.places, len(placement.variables) - 1)
        literals = 2 * places[conjunctions.variables] + conjunctions.values
        return conditionals.Conjunctions(
            np.append(conjunctions.weights, 0)[rows].astype(np.float32),
            tuple(np.append(each, 0)[rows].astype(np.int32) for each in literals),
        )

    return TermList(conjunctions.owners, build)


def _few_shapes(blocks: list[Block]) -> list[Block]:
    """Pad blocks to sizes in powers of four, so that the program does not grow with the model."""
    similar: dict[tuple, list[Block]] = {}
    for block in blocks:
        sizes = [
            max(1, ((size - 1).bit_length() + 1) // 2) * (size > 1)
            for size in block.scopes.shape[:-1]
        ]
        similar.setdefault((type(block), *sizes), []).append(block)

    def padded(block: Block, shape: np.ndarray) -> Block:
        widths = [(0, extra) for extra in shape - block.scopes.shape[:-1]] + [(0, 0)]
        scopes = np.pad(block.scopes, widths, "edge")
        if isinstance(block, Tables):
            return Tables(scopes, np.pad(block.strides, widths), block.offsets)
        return Formulas(scopes, np.pad(block.signs, widths, "edge"), block.offsets)

    merged = []
    for members in similar.values():
        shape = np.max([block.scopes.shape[:-1] for block in members], axis=0)
        parts = [padded(block, shape) for block in members]
        merged.append(jax.tree.map(lambda *fields: np.concatenate(fields, axis=-1), *parts))
    return merged


def _factor_terms(block: Block, table: np.ndarray, factors: Factors) -> TermList:
    owners, numbers = incidences(block)

    def build(rows: np.ndarray, placement: Placement) -> Terms:
        # The appended factor reads the zeros that begin the table.
        padded = jax.tree.map(lambda field: np.concatenate([field, 0 * field[..., :1]], -1), block)
        return conditionals.FactorTerms(
            dataclasses.replace(padded, scopes=placement.places[padded.scopes]),
            np.append(numbers, len(block.offsets))[rows].astype(np.int32),
            table.astype(np.float32),
            placement.arranged(factors.variables.cardinalities, 1),
            factors.variables.num_values,
        )

    return TermList(owners, build)
