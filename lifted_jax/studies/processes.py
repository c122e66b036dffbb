"""Several processes on one study. All compute; the first alone reads and writes the directory."""

import io
from collections.abc import Callable

import jax
import numpy as np
from jax.experimental import multihost_utils

from lifted_jax.errors import InputError


def join(coordinator: str | None, num_processes: int | None, process_id: int | None) -> None:
    """Without arguments, JAX takes them from Slurm or another launcher that it knows."""
    given = [each is not None for each in (coordinator, num_processes, process_id)]
    if any(given) and not all(given):
        raise InputError("--coordinator, --num-processes and --process-id go together")
    if num_processes is not None and not 0 <= (process_id or 0) < num_processes:
        raise InputError(f"the process id must be from 0 to {num_processes - 1}")
    # JAX would listen on every interface, though a local coordinator needs only its own.
    local = coordinator if coordinator and coordinator.startswith(("localhost:", "127.")) else None
    try:
        jax.distributed.initialize(
            coordinator, num_processes, process_id, coordinator_bind_address=local
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(f"cannot join the other processes: {error}") from None


def is_first() -> bool:
    return bool(jax.process_index() == 0)


def from_first(produce: Callable[[], dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Call `produce` on the first process, and give all processes its arrays or its error."""
    if jax.process_count() == 1:
        return produce()
    buffer = io.BytesIO()
    if is_first():
        try:
            np.savez(buffer, **produce())  # type: ignore[arg-type]
        except InputError as error:
            np.savez(buffer, refusal=np.array(str(error)))
    words = multihost_utils.broadcast_one_to_all(np.array(divmod(buffer.tell(), 2**30), np.int32))
    content = np.zeros(int(words[0]) * 2**30 + int(words[1]), np.uint8)
    content[: buffer.tell()] = np.frombuffer(buffer.getvalue(), np.uint8)
    with np.load(
        io.BytesIO(multihost_utils.broadcast_one_to_all(content).astype(np.uint8).tobytes())
    ) as arrays:
        if "refusal" in arrays:
            raise InputError(str(arrays["refusal"]))
        return dict(arrays)
