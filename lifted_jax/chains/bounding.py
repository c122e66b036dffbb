"""The bounding chain of a two-valued Gibbs sampler (Huber; Häggström and Nelander).

Let chains from all states share their sites and uniform numbers. The bounding chain knows of each
variable that it is 0 in all of them, or 1, or else calls it *open*. It is kept as two positions
that differ exactly at the open variables, so it runs as a coupled pair, and meets when it closes.
"""

from lifted_jax.chains.chain import SiteChain
from lifted_kernels.arrays import pytree


@pytree
class Bounding(SiteChain):
    """It has no step for one position."""
