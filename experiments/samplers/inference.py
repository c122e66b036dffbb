"""Marginals of a UAI file: ours, pyAgrum's junction tree, and hamon's tempering.

`work.steps` is each contender's own measure of effort, which the benchmark doubles.
"""

import resource
import warnings

import jax
import numpy as np

import lifted_jax as lj
from experiments.work import Answer, Sampler, Work, observations, uai_tables
from lifted_jax.memory import memory_limit


def _ours(work: Work, method: str, seconds: float) -> Sampler:
    def run(seed: int) -> Answer:
        with warnings.catch_warnings(action="ignore"):
            model = work.load()
            found = lj.infer(
                jax.random.key(seed), model, method=method, seconds=seconds, progress=False
            )
        exists = np.arange(found.marginals.shape[1]) < model.cardinalities[:, None]
        return Answer(found.marginals[exists], None)

    return run


def our_elimination(work: Work) -> Sampler:
    return _ours(work, "elimination", 60)


def our_tempering(work: Work) -> Sampler:
    return _ours(work, "tempering", work.steps / 4)


def pyagrum_elimination(work: Work) -> Sampler:
    import pyagrum

    # So that it fails by itself, before the system has to kill it.
    resource.setrlimit(resource.RLIMIT_DATA, (memory_limit(),) * 2)

    def run(seed: int) -> Answer:
        (cardinalities, factors), field = uai_tables(work.model), pyagrum.MarkovRandomField()
        for variable, count in enumerate(cardinalities.tolist()):
            field.add(pyagrum.RangeVariable(str(variable), "", 0, count - 1))
        # It takes one factor for each set of variables, and its first variable changes fastest.
        merged: dict[tuple[int, ...], np.ndarray] = {}
        for scope, table in factors:
            ordered = table.reshape(cardinalities[scope]).transpose(np.argsort(scope))
            merged[tuple(sorted(scope))] = merged.get(tuple(sorted(scope)), 0) + ordered
        for members, table in merged.items():
            factor = field.addFactor([str(each) for each in members])
            axes = [members.index(int(factor.variable(at).name())) for at in range(len(members))]
            factor.fillWith(np.exp(table - table.max()).transpose(axes[::-1]).ravel().tolist())
        engine = pyagrum.ShaferShenoyMRFInference(field)
        engine.setEvidence({str(variable): x for variable, x in observations(work).items()})
        try:
            engine.makeInference()
            rows = [engine.posterior(str(each)).toarray() for each in range(len(cardinalities))]
        except Exception as error:
            if "bad_alloc" not in str(error):
                raise
            return Answer(None, None)
        return Answer(np.concatenate(rows), None)

    return run


def hamon_tempering(work: Work) -> Sampler:
    from hamon.models.ising import ising_sample

    def run(seed: int) -> Answer:
        cardinalities, factors = uai_tables(work.model)
        fields, edges, couplings = np.zeros(len(cardinalities)), [], []
        for scope, table in factors:
            spins = 2 * np.indices([2] * len(scope)).reshape(len(scope), -1) - 1
            fields[scope] += spins @ table / len(table)
            if len(scope) == 2:
                edges.append(scope)
                couplings.append(spins.prod(axis=0) @ table / 4)
        arrays = map(jax.numpy.asarray, (fields, edges, couplings))
        samples, _ = ising_sample(*arrays, key=jax.random.key(seed), n_samples=1000 * work.steps)
        ups = np.asarray(samples).mean(axis=0)
        return Answer(np.stack([1 - ups, ups], axis=1).ravel(), None)

    return run
