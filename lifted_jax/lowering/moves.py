"""A chain's orbit move for the kernels, and the terms by which a Metropolis move is judged."""

import numpy as np

from lifted_jax.chains.orbital import Orbital, is_metropolis
from lifted_jax.lowering.tables import centred_table
from lifted_jax.models.density import DensityModel, function_of
from lifted_jax.models.model import Model, factors_of, variables_of
from lifted_jax.models.stripping import is_own, stripped
from lifted_jax.models.tracing import is_traced, library_for
from lifted_jax.models.variables import FREE, Variables
from lifted_jax.ragged import members_of
from lifted_jax.symmetry.detection import origin_of
from lifted_jax.symmetry.group import representation_of
from lifted_jax.symmetry.moves import Mover, mover_of
from lifted_jax.symmetry.representation import Representation
from lifted_kernels.factors import Block, Tables
from lifted_kernels.metropolis import Metropolis
from lifted_kernels.orbit_moves import OrbitMove
from lifted_kernels.statistics import FactorLogDensity, FunctionValues, Summaries


def mover_for(chain: object, method: str | None = None) -> Mover:
    """`method` overrides the chain's way of drawing group elements."""
    if not isinstance(chain, Orbital):
        return Mover(None, "none")
    group = representation_of(chain.group)
    mover = mover_of(group, method or chain.method)
    if not is_metropolis(chain) or not isinstance(mover.move, OrbitMove):
        return mover
    move = Metropolis(mover.move, _changing_terms(chain.model, group))
    return Mover(move, f"{mover.description}, with a Metropolis test")


def _changing_terms(model: Model, group: Representation) -> tuple[Summaries, ...]:
    if isinstance(model, DensityModel):
        blocks, table = _evidence(variables_of(model), 0)
        return FunctionValues(function_of(model)), FactorLogDensity(blocks, table)
    factors = factors_of(model)
    table, blocks = centred_table(factors), factors.structure.blocks
    if not is_traced(model) and group.origin == origin_of(stripped(model)):
        blocks = tuple(filter(is_own, blocks))
    observed, forbidding = _evidence(factors.variables, len(table))
    table = library_for(table).concatenate([table.astype(np.float32), forbidding])
    return (FactorLogDensity(blocks + observed, table),)


def _evidence(variables: Variables, first_entry: int) -> tuple[tuple[Block, ...], np.ndarray]:
    """Factors that forbid all but the observed values."""
    observed = np.flatnonzero(variables.evidence != FREE).astype(np.int32)
    offsets = first_entry + variables.num_values * np.arange(len(observed), dtype=np.int32)
    blocks = tuple(
        Tables(observed[None, members], np.ones((1, len(members)), np.int32), offsets[members])
        for members in members_of(variables.cardinalities[observed])
    )
    return blocks, np.where(variables.allowed[observed], 0, -np.inf).astype(np.float32).ravel()
