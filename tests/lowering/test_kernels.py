"""Every chain, tuned and plain, against exact laws over whole states."""

import jax
import networkx
import numpy as np
import pytest

import lifted_jax as lj
from tests.support import zoo
from tests.support.backends import EVERY_KERNEL, running_on
from tests.support.oracle import after, assert_counts

pytestmark = pytest.mark.filterwarnings("ignore::lifted_jax.LiftedWarning")
CHAINS = 20_000
RANDOM_SCANS = [
    *((name, "random", "none") for name in zoo.HARD_CORE | zoo.GENERAL | zoo.OTHER),
    *((name, "drag", "none") for name in zoo.HARD_CORE),
    *((name, "random", "auto") for name in ("grid-1", "two-words", "hub", "ising", "potts")),
    *((name, "random", "auto") for name in ("clauses", "smokers", "function")),
    *((name, "random", "product-replacement") for name in ("grid-4", "smokers")),
    ("grid-0.3", "drag", "auto"),
]
SWEEPS = [
    *((name, "chromatic", "none") for name in zoo.HARD_CORE | zoo.GENERAL),
    *((name, "chromatic", "auto") for name in ("grid-1", "ising", "potts")),
]


def tuned(chain, steps, start):
    """Short runs are cheap, so they have enough chains to show an error of a few per cent."""
    count = CHAINS * (5 if steps < 10 else 4 if steps < 500 else 1)
    settings = {"num_steps": steps, "thin": steps, "burn_in": 0, "start": start}
    return lj.sample(jax.random.key(1), chain, num_chains=count, **settings).final_positions


def plain(chain, steps, start):
    def run(key):
        init_key, key = jax.random.split(key)
        state = chain.init(start, init_key)
        keys = jax.random.split(key, steps)
        return jax.lax.scan(lambda state, key: chain.step(key, state), state, keys)[0].position

    return jax.jit(jax.vmap(run))(jax.random.split(jax.random.key(2), CHAINS // 4))


def every_kernel(name, chain, steps, start):
    for kernels in ["xla"] if name == "function" else EVERY_KERNEL:
        with running_on(kernels):
            yield tuned(chain, steps, start)


@pytest.mark.parametrize(("name", "kernel", "orbit"), RANDOM_SCANS)
def test_law_after_a_few_steps(name, kernel, orbit):
    example, (chain, matrix) = zoo.example(name), zoo.chain_and_matrix(name, kernel, orbit)
    start = example.asymmetric_start
    laws = {steps: after(example.oracle.point_mass(start), matrix, steps) for steps in (1, 2, 7)}
    example.oracle.assert_law(plain(chain, 7, start), laws[7])
    for positions in every_kernel(name, chain, 7, start):
        example.oracle.assert_law(positions, laws[7])
    for steps in (1, 2):
        if np.count_nonzero(laws[steps] > 0.01) > 1:
            example.oracle.assert_law(tuned(chain, steps, start), laws[steps])


@pytest.mark.parametrize(("name", "kernel", "orbit"), RANDOM_SCANS + SWEEPS)
def test_tuned_chain_reaches_the_target(name, kernel, orbit):
    example, (chain, _) = zoo.example(name), zoo.chain_and_matrix(name, kernel, orbit)
    sweeps = {"grid-4": 400, "hub": 150}.get(name, 60)
    steps = sweeps * (1 if kernel == "chromatic" else len(example.oracle.free))
    example.oracle.assert_law(tuned(chain, steps, example.asymmetric_start))


@pytest.mark.parametrize(("name", "kernel", "orbit"), SWEEPS)
def test_both_sweeps_have_the_law_of_the_exact_matrix(name, kernel, orbit):
    example, (chain, _) = zoo.example(name), zoo.chain_and_matrix(name, kernel, orbit)
    analysis, start = lj.exact(chain), example.asymmetric_start
    order = np.argsort([example.oracle.number[tuple(each)] for each in analysis.states.tolist()])
    matrix = analysis.transition_matrix[order][:, order]
    np.testing.assert_allclose(example.oracle.law @ matrix, example.oracle.law, atol=1e-12)
    for positions in (*every_kernel(name, chain, 1, start), plain(chain, 1, start)):
        example.oracle.assert_law(positions, example.oracle.point_mass(start) @ matrix)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("name", "kernel", "path"),
    [
        ("two-words", "random", "bit-packed"),
        ("hub", "random", "sparse"),
        ("grid-0.3", "chromatic", "bit-sliced sweep"),
        ("ising", "chromatic", "chromatic sweep"),
        ("mixed-tables", "random", "sparse"),
    ],
)
def test_marginals_lie_within_their_error_bars(name, kernel, path):
    chain, _ = zoo.chain_and_matrix(name, kernel, "auto")
    steps = 2000 * (1 if kernel == "chromatic" else 10)
    run = lj.sample(jax.random.key(3), chain, num_chains=500, num_steps=steps)
    assert run.path == path
    assert (
        np.abs(run.marginals - zoo.example(name).oracle.marginals) <= 5 * run.stderr + 1e-9
    ).all()
    assert run.stderr.max() < 0.005


@pytest.mark.parametrize("scan", ["random", "chromatic"])
@pytest.mark.parametrize("name", ["grid-0.3", "hub", "ising"])
@pytest.mark.parametrize("offset", [1, 32])
def test_chains_are_independent(name, scan, offset):
    """Shared sites or coins would tie together the first steps of neighbouring chains."""
    example = zoo.example(name)
    start = np.array(example.oracle.states[0])
    positions = tuned(lj.gibbs(example.model, scan), 3, start)[: CHAINS // 64 * 64]
    numbers = np.array([example.oracle.number[tuple(each)] for each in positions.tolist()])
    first, second = numbers.reshape(-1, 2, offset).swapaxes(0, 1).reshape(2, -1) % 7
    joint = np.bincount(7 * first + second, minlength=49)
    single = np.bincount(numbers % 7, minlength=7) / len(numbers)
    assert_counts(joint, np.outer(single, single).ravel())


@pytest.mark.parametrize("scan", ["random", "chromatic"])
@pytest.mark.parametrize(
    "graph",
    [
        networkx.empty_graph(1),
        networkx.empty_graph(4),
        networkx.Graph([(0, 1), (1, 2), (2, 3), (3, 4), (1, 5), (2, 5)]),
    ],
    ids=["one vertex", "no edge", "no symmetry"],
)
def test_degenerate_graphs(graph, scan):
    model, oracle, _ = zoo.hard_core(graph, 2.0)
    oracle.assert_law(
        tuned(lj.orbital(lj.insert_delete(model, scan), lj.symmetries(model)), 600, None)
    )


@pytest.mark.parametrize("size", [97, 128, 129])
def test_every_site_is_as_likely_in_both_steps_of_a_two(size):
    chain = lj.insert_delete(lj.hard_core(networkx.empty_graph(size), 10**6))
    assert_counts(tuned(chain, 2, None).sum(axis=0), np.full(size, 1 / size))


def test_example_4_4_crosses_at_once_only_with_orbit_moves():
    model = lj.factor_graph([2, 2], [((0, 1), [[0.01, 0.49], [0.49, 0.01]])])
    chain = lj.gibbs(model)
    orbital = lj.orbital(chain, lj.symmetries(model, values=False))
    crossed = [(tuned(each, 1, [1, 0]) == [0, 1]).all(axis=1).mean() for each in (chain, orbital)]
    assert crossed == [0, pytest.approx(0.49, abs=5 * 0.5 / np.sqrt(CHAINS))]


def test_a_clause_of_fifty_literals_stays_a_clause():
    weight, bias = 3.0, -4.0
    clauses = [(range(1, 51), weight), *(([each], bias) for each in range(1, 51))]
    model = lj.weighted_clauses(clauses)
    expected = np.exp(weight + bias) * (1 + np.exp(bias)) ** 49
    expected /= 1 + np.exp(weight) * ((1 + np.exp(bias)) ** 50 - 1)
    chain = lj.orbital(lj.gibbs(model), lj.symmetries(model))
    run = lj.sample(jax.random.key(0), chain, num_chains=256, num_steps=5000)
    assert abs(run.marginals[0, 1] - expected) < 5 * run.stderr[0, 1] < 0.002


@pytest.mark.parametrize("scan", ["random", "chromatic"])
def test_more_values_than_a_byte_holds(scan):
    table = np.arange(1.0, 391).reshape(130, 3) % 17
    for example in (
        zoo.tables([130, 3], [((0, 1), table)]),
        zoo.potts(networkx.path_graph(2), 130, 4.0),
    ):
        example.oracle.assert_law(tuned(lj.gibbs(example.model, scan), 40, None))
