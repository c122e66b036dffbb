"""Run a program on any number of chains: in batches, on threads, devices and processes.

Every chain's random numbers depend on its number alone, so the split never changes a result.
"""

import collections
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from lifted_jax.errors import warn

# Bit-sliced kernels hold 32 chains in a word, so batches begin at multiples of that.
CHAIN_GROUP = 32
_AXIS = "chains"
_CPU_CACHE_BYTES, _MOST_CPU_CHAINS = 2**19, 2048
_ACCELERATOR_BYTES = 2**27
_MOST_PROGRAMS = 64
_CPU_OPTIONS: dict[str, Any] = {
    # XLA otherwise stops at 256 bits. A processor without wider vectors ignores this.
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": ",".join(
        [
            "cse_barrier_expander",  # drops the barriers of `computed_once` before fusion
            "small-while-loop-hoisting",  # leads to an emitter that knows no barriers
            "cpu-parallel-task-assigner",  # splits kernels over cores that other batches keep busy
        ]
    ),
}

_programs: collections.OrderedDict[Any, Any] = collections.OrderedDict()
_programs_lock = threading.Lock()


def platform() -> str:
    return str(jax.default_backend())


def whole_groups(count: int) -> int:
    return -(-count // CHAIN_GROUP) * CHAIN_GROUP


def _num_threads() -> int:
    """XLA's CPU scatter and small loops are serial, so one CPU device is fed from many threads."""
    if platform() != "cpu" or jax.device_count() > 1:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _batch_size(num_chains: int, bytes_per_chain: int, workers: int) -> int:
    """Chains per call and device: what fits the cache of a CPU core, or a good part of a GPU."""
    # This also keeps flat indices into a batch within 32 bits.
    most = _ACCELERATOR_BYTES // bytes_per_chain
    if platform() == "cpu":
        cached = max(4 * CHAIN_GROUP, _CPU_CACHE_BYTES // bytes_per_chain)
        most = min(most, _MOST_CPU_CHAINS, cached)
    most = whole_groups(max(1, most))
    rounds = -(-num_chains // (most * workers))
    return whole_groups(-(-num_chains // (rounds * workers)))


class Executor:
    """Calls `program(constants, arguments, chains)`; `chains` and results end in a chain axis."""

    def __init__(self, num_chains: int, bytes_per_chain: int) -> None:
        self._mesh = Mesh(np.array(jax.devices()), (_AXIS,))
        self._threads = _num_threads()
        self.workers = self._threads * self._mesh.size
        self.batch = self._mesh.size * _batch_size(num_chains, bytes_per_chain, self.workers)
        self.compile_seconds = 0.0

    def place(self, constants: Any) -> Any:
        """Copy tables to every device once, ahead of many calls."""
        placed = self._replicated(constants)
        return jax.device_put(placed) if self._mesh.size == 1 else placed

    def run(self, program: Callable[..., Any], constants: Any, arguments: Any, chains: Any) -> Any:
        total = jax.tree.leaves(chains)[0].shape[-1]
        arguments = self._replicated(arguments)

        def batch_from(start: int) -> Any:
            def cut(leaf: np.ndarray) -> Any:
                part = leaf[..., start : start + self.batch]
                if missing := self.batch - part.shape[-1]:
                    part = np.pad(part, [(0, 0)] * (leaf.ndim - 1) + [(0, missing)], "edge")
                return self._put(part, _by_chain(leaf))

            return jax.tree.map(cut, chains)

        first = batch_from(0)
        executable = self.compiled(program, constants, arguments, first)
        results = jax.tree.map(
            lambda leaf: np.empty((*leaf.shape[:-1], total), leaf.dtype), executable.out_info
        )

        def call(start: int) -> None:
            def store(whole: np.ndarray, part: Any) -> None:
                if not part.is_fully_addressable:
                    part = multihost_utils.process_allgather(part, tiled=True)
                whole[..., start : start + self.batch] = np.asarray(part)[..., : total - start]

            outputs = executable(constants, arguments, batch_from(start) if start else first)
            # The gathers of different processes must not overtake the program's own collectives.
            jax.tree.map(store, results, jax.block_until_ready(outputs))

        starts = range(0, total, self.batch)
        if self._threads == 1 or len(starts) == 1:
            for start in starts:
                call(start)
        else:
            with ThreadPoolExecutor(self._threads) as pool:
                list(pool.map(call, starts))
        return results

    def _replicated(self, tree: Any) -> Any:
        return jax.tree.map(lambda leaf: self._put(leaf, PartitionSpec()), tree)

    def _put(self, leaf: Any, specification: PartitionSpec) -> Any:
        leaf = np.asarray(leaf)
        if self._mesh.size == 1:  # the call itself copies, and sooner than `device_put`
            return leaf
        sharding = NamedSharding(self._mesh, specification)
        return jax.make_array_from_callback(leaf.shape, sharding, lambda index: leaf[index])

    def compiled(self, program: Callable[..., Any], *inputs: Any) -> Any:
        leaves, structure = jax.tree.flatten(inputs)
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        key = program, structure, shapes, self._mesh, jax.config.jax_enable_x64  # type: ignore[attr-defined]
        with _programs_lock:
            if key not in _programs:
                started = time.perf_counter()
                _programs[key] = _compile(jax.jit(self._sharded(program, inputs)).lower(*inputs))
                self.compile_seconds += time.perf_counter() - started
            _programs.move_to_end(key)
            if len(_programs) > _MOST_PROGRAMS:
                _programs.popitem(last=False)
            return _programs[key]

    def _sharded(self, program: Callable[..., Any], inputs: tuple) -> Callable[..., Any]:
        if self._mesh.size == 1:
            return program
        return jax.shard_map(
            program,
            mesh=self._mesh,
            in_specs=(PartitionSpec(), PartitionSpec(), jax.tree.map(_by_chain, inputs[2])),
            out_specs=jax.tree.map(_by_chain, jax.eval_shape(program, *inputs)),
            check_vma=False,
        )


def _compile(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    if platform() == "cpu":
        try:
            return lowered.compile(_CPU_OPTIONS)
        except jax.errors.JaxRuntimeError as error:  # the options are not a stable part of XLA
            warn(f"this XLA refuses our tuning options, so runs will be slower: {error!s:.200}")
    return lowered.compile()


def _by_chain(leaf: Any) -> PartitionSpec:
    return PartitionSpec(*[None] * (leaf.ndim - 1), _AXIS)
