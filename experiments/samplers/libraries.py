"""Other libraries, each used as its documentation shows. Only the one in use is imported."""

from typing import Any

import numpy as np

from experiments.work import Answer, Sampler, Work, uai_tables


def thrml_ising(work: Work) -> Sampler:
    """Two-colour block Gibbs on an even torus, vectorised over chains and compiled."""
    import jax
    import jax.numpy as jnp
    from thrml import Block, SamplingSchedule, SpinNode, sample_states
    from thrml.models import IsingEBM, IsingSamplingProgram, hinton_init

    graph = work.load().graph
    nodes: list[Any] = [SpinNode() for _ in range(graph.num_vertices)]
    edges = [(nodes[first], nodes[second]) for first, second in graph.edges]
    parities = np.add(*np.divmod(np.arange(len(nodes)), round(len(nodes) ** 0.5))) % 2
    blocks: list[Any] = [
        Block([nodes[at] for at in np.flatnonzero(parities == each)]) for each in (0, 1)
    ]
    model = IsingEBM(
        nodes, edges, jnp.zeros(len(nodes)), jnp.ones(len(edges)), jnp.array(work.beta)
    )
    program = IsingSamplingProgram(model, blocks, [])
    schedule = SamplingSchedule(work.thin, work.steps // work.thin, work.thin)

    def chain(key: Any, start: Any) -> Any:
        return sample_states(key, program, schedule, start, [], [Block(nodes)])[0]

    @jax.jit
    def chains(key: Any) -> tuple[Any, Any]:
        start_key, chain_key = jax.random.split(key)
        starts = hinton_init(start_key, model, blocks, (work.chains,))
        samples = jax.vmap(chain)(jax.random.split(chain_key, work.chains), starts)
        return samples.mean(axis=(0, 1)), samples[:, -1]

    return lambda seed: Answer(*map(np.asarray, chains(jax.random.key(seed))))


def dwave_ising(work: Work) -> Sampler:
    """Its annealer at one temperature, with Gibbs updates. It has one thread and no records."""
    import dimod
    from dwave.samplers import SimulatedAnnealingSampler

    graph = work.load().graph
    couplings = dict.fromkeys(map(tuple, graph.edges.tolist()), -1.0)
    model = dimod.BQM.from_ising(dict.fromkeys(range(graph.num_vertices), 0.0), couplings)

    def sample(seed: int) -> Answer:
        result = SimulatedAnnealingSampler().sample(
            model,
            num_reads=work.chains,
            beta_schedule_type="custom",
            beta_schedule=np.full(work.steps, work.beta),
            proposal_acceptance_criteria="Gibbs",
            seed=seed,
        )
        return Answer(None, result.record.sample[:, np.argsort(list(result.variables))] > 0)

    return sample


def numpyro_gibbs(work: Work) -> Sampler:
    """`DiscreteGibbs` on one vector site, with the factors of each size evaluated together."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro.infer import MCMC, DiscreteGibbs

    cardinalities, factors = uai_tables(work.model)
    groups = [
        [np.array(each) for each in zip(*(f for f in factors if len(f[0]) == width), strict=True)]
        for width in {len(scope) for scope, _ in factors}
    ]

    def model() -> None:
        with numpyro.plate("variables", len(cardinalities)):
            values = numpyro.sample("values", numpyro.distributions.Bernoulli(0.5))
        for scopes, tables in groups:
            entries = sum(values[each] << at for at, each in enumerate(scopes.T[::-1]))
            log_weights = jnp.asarray(tables)[np.arange(len(tables)), entries]
            numpyro.factor(f"size {scopes.shape[1]}", log_weights.sum())

    def sample(seed: int) -> Answer:
        mcmc = MCMC(
            DiscreteGibbs(model),
            num_warmup=work.burn_in,
            num_samples=work.steps,
            num_chains=work.chains,
            chain_method=jax.vmap,
            progress_bar=False,
        )
        mcmc.run(jax.random.key(seed))
        return Answer(np.asarray(mcmc.get_samples()["values"]).mean(axis=0), None)

    return sample
