"""A chain from the names that the command line and study configs use."""

from lifted_jax.chains.chain import Chain
from lifted_jax.chains.drag import insert_delete_drag
from lifted_jax.chains.gibbs import gibbs
from lifted_jax.chains.insert_delete import insert_delete
from lifted_jax.errors import InputError, require_choice
from lifted_jax.models.graph_models import HardCore
from lifted_jax.models.model import Model
from lifted_jax.options import KERNELS


def default_kernel(model: Model) -> str:
    return "insert-delete" if isinstance(model, HardCore) else "gibbs"


def named_chain(model: Model, kernel: str | None, scan: str) -> Chain:
    kernel = kernel or default_kernel(model)
    require_choice("the kernel", kernel, KERNELS)
    if kernel == "gibbs":
        return gibbs(model, scan)
    if not isinstance(model, HardCore):
        raise InputError(f"the {kernel} kernel needs a hard-core model; use gibbs")
    if kernel == "insert-delete":
        return insert_delete(model, scan)
    if scan != "random":
        raise InputError("the drag kernel has no chromatic scan: a drag changes two vertices")
    return insert_delete_drag(model)
