"""Compile for a GPU that is not here, and count kernel launches and memory. Nothing is timed."""

import argparse
import collections
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
from jax.experimental import topologies

import lifted_jax as lj
from experiments.gpu_programs import Program, coupling_program, sampling_program

_INSTRUCTION = re.compile(r"^\s+(?:ROOT )?%\S+ = .*?\s([a-z][\w-]*)\((.*)$", re.MULTILINE)
_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
_FREE = ("parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier")
_COLUMNS = (
    *("program", "chains", "steps", "kernels a step", "target"),
    *("host waits a step", "temporaries MB", "all MB"),
)


def count_launches(module: str) -> collections.Counter:
    """Kernels, and waits for the host, in one run of an optimised HLO module.

    A loop of unknown length counts as one turn and one wait; a branch counts as its larger side.
    """
    bodies = {
        "ENTRY" if entry else name: body for entry, name, body in _COMPUTATION.findall(module)
    }

    def count(name: str) -> collections.Counter:
        total: collections.Counter = collections.Counter()
        for operation, rest in _INSTRUCTION.findall(bodies[name]):
            if operation == "while":
                known = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
                turns, body = int(known[1]) if known else 1, re.findall(r"body=%([\w.-]+)", rest)[0]
                total.update({kind: turns * each for kind, each in count(body).items()})
                total["waits"] += known is None
            elif operation in ("conditional", "call"):
                called = [each for each in re.findall(r"%([\w.-]+)", rest) if each in bodies]
                total.update(max(map(count, called), key=lambda each: each["kernels"]))
                total["waits"] += operation == "conditional"
            elif operation not in _FREE:
                total["kernels"] += 1
                total["waits"] += "callback" in rest or operation in ("infeed", "outfeed")
        return total

    return count("ENTRY")


def _programs() -> Iterator[tuple[str, Program, float | None]]:
    def orbital(chain: Any) -> Any:
        return lj.orbital(chain, lj.symmetries(chain.model))

    small, ising = lj.gibbs(lj.load("grid:5")), lj.ising(lj.graphs.torus(32), 0.4)
    sweeps = lj.gibbs(ising, "chromatic")
    yield "5-grid, packed", sampling_program(small, 4096, 2000, 100), 0.25
    yield "5-grid, packed, longer", sampling_program(small, 4096, 200_000, 100), 0.25
    yield "5-grid, orbital", sampling_program(orbital(small), 4096, 2000, 100), 0.25
    yield "5-grid, coupled", coupling_program(small, 4096), 0.25
    yield "5-grid, coupled, orbital", coupling_program(orbital(small), 4096), None
    larger = lj.gibbs(lj.load("grid:6"))
    yield "6-grid, packed", sampling_program(larger, 1_000_000, 2000, 100), 0.25
    yield "6-grid, orbital", sampling_program(orbital(larger), 1_000_000, 2000, 100), None
    large = lj.load("grid:32")
    yield "32-grid, sparse", sampling_program(lj.gibbs(large), 4096, 20_480, 1024), None
    yield "32-grid, chromatic", sampling_program(lj.gibbs(large, "chromatic"), 4096, 200, 10), None
    # Three kernels for each of the two colours.
    yield "Ising, chromatic", sampling_program(sweeps, 1024, 200, 10), 6
    yield "Ising, chromatic, longer", sampling_program(sweeps, 1024, 20_000, 10), 6
    yield "Ising, coupled, orbital", coupling_program(orbital(sweeps), 1024), None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", type=Path, help="XLA's description of the GPU, a .txtpb file")
    description = parser.parse_args().target.read_text()
    topology = topologies.get_topology_desc(
        "t", "cuda", target_config=description, topology="1x1x1"
    )
    sharding = jax.sharding.SingleDeviceSharding(topology.devices[0])
    print(f"| {' | '.join(_COLUMNS)} |\n{'| --- ' * len(_COLUMNS)}|")
    missed = False
    for name, program, target in _programs():
        inputs = jax.tree.map(lambda leaf: leaf.update(sharding=sharding), program.inputs)
        compiled = jax.jit(program.function).lower(*inputs).compile()
        counts, steps = count_launches(compiled.as_text() or ""), program.num_steps
        memory: Any = compiled.memory_analysis()
        sizes = (
            memory.temp_size_in_bytes,
            memory.argument_size_in_bytes,
            memory.output_size_in_bytes,
        )
        met = target is None or (counts["kernels"] / steps <= target and not counts["waits"])
        missed |= not met
        row = [
            *(name, f"{program.num_chains:,}", f"{steps:,}", f"{counts['kernels'] / steps:.3g}"),
            "" if target is None else f"<= {target:g}: {'met' if met else 'MISSED'}",
            *(f"{counts['waits'] / steps:.3g}", f"{sizes[0] / 1e6:.2f}", f"{sum(sizes) / 1e6:.1f}"),
        ]
        print(f"| {' | '.join(row)} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
