"""What a GPU would run: it lowers for CUDA, and on the CPU it gives the CPU's results."""

import re

import jax
import numpy as np
import pytest

import lifted_jax as lj
from experiments.gpu_programs import coupling_program, sampling_program
from lifted_jax.lowering import backends
from tests.support import zoo

pytestmark = pytest.mark.filterwarnings("ignore::lifted_jax.LiftedWarning")
KERNELS = [
    ("grid-1", "random", "auto"),
    ("two-words", "drag", "none"),
    ("grid-1", "chromatic", "none"),
    ("ising", "chromatic", "auto"),
    ("potts", "random", "product-replacement"),
    ("hub", "drag", "auto"),
    ("hub", "chromatic", "none"),
    ("mixed-tables", "chromatic", "none"),
    ("clauses", "random", "auto"),
    ("smokers", "chromatic", "auto"),
    ("function", "random", "auto"),
]


def lowered(program):
    traced = jax.jit(program.function).trace(*program.inputs)
    return traced.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.parametrize(("name", "kernel", "orbit"), KERNELS)
def test_every_kernel_lowers_for_cuda_without_callbacks(name, kernel, orbit):
    chain, _ = zoo.chain_and_matrix(name, kernel, orbit)
    for program in (sampling_program(chain, 256, 100, 10), coupling_program(chain, 256)):
        text = lowered(program)
        assert "stablehlo.while" in text
        assert not re.search("custom_call|infeed|outfeed|optimization_barrier", text)


def test_programs_do_not_grow_with_steps_or_factors():
    def lines(model, steps):
        return lowered(sampling_program(lj.gibbs(lj.load(model)), 64, steps, 10)).count("\n")

    assert lines("smokers:20", 100) == lines("smokers:20", 8000) > 0.8 * lines("smokers:99", 100)


@pytest.mark.parametrize(("name", "kernel", "orbit"), [KERNELS[0], KERNELS[3]])
def test_gpu_settings_give_the_same_results(monkeypatch, name, kernel, orbit):
    chain, _ = zoo.chain_and_matrix(name, kernel, orbit)
    key, thin = jax.random.key(0), 67 if (name, kernel) == ("grid-1", "random") else 5

    def results():
        settings = {"num_steps": 2 * thin, "thin": thin, "burn_in": 0, "keep_samples": True}
        run = lj.sample(key, chain, num_chains=70, **settings)
        return run.samples, lj.meeting_times(key, chain, num_pairs=70, lag=8, max_steps=24).times

    monkeypatch.setenv("LIFTED_JAX_BACKEND", "xla")
    expected = results()
    monkeypatch.setattr(backends, "platform", lambda: "gpu")
    np.testing.assert_equal(results(), expected)
