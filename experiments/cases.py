"""What the benchmark measures: each piece of work, its contenders, and the ratios to report."""

from typing import NamedTuple

from experiments.work import Work


class Contender(NamedTuple):
    label: str
    function: str  # in `experiments.samplers`
    # The aim for this contender's time over the first one's: a floor for a peer, else a ceiling.
    target: float | None = None

    @property
    def is_peer(self) -> bool:
        return not self.function.startswith("ours.")


class Case(NamedTuple):
    name: str
    work: Work
    contenders: tuple[Contender, ...]


def _hard_core(model: str, steps: int, thin: int) -> Work:
    return Work(model, 4096, steps, thin, fugacity=1.0)


def _plain(target: float) -> Contender:
    return Contender("plain vmap", "plain_jax.insert_delete", target)


def _numba(target: float | None = None) -> Contender:
    return Contender("Numba random scan", "numba_loops.insert_delete", target)


def _orbital(target: float | None = None) -> Contender:
    return Contender("orbital", "ours.orbital", target)


_OURS = Contender("lifted-jax", "ours.standard")
_REPLACEMENT = Contender("product replacement", "ours.product_replacement")
_SWEEPS = Work("grid:32", 4096, 200, 10, sweeping=True)

CASES = (
    Case("5-grid", _hard_core("grid:5", 10_000, 100), (_OURS, _plain(50), _numba(1))),
    Case("5-grid-long", _hard_core("grid:5", 100_000, 100), (_OURS, _numba(1))),
    Case("6-grid", _hard_core("grid:6", 10_000, 100), (_OURS, _plain(30), _numba())),
    Case("32-grid", _hard_core("grid:32", 10_240, 1024), (_OURS, _plain(10), _numba())),
    Case("orbital-grid", _hard_core("grid:5", 50_000, 100), (_OURS, _orbital(1.25), _REPLACEMENT)),
    Case(
        "orbital-cliques", _hard_core("cliques:5", 50_000, 100), (_OURS, _orbital(2), _REPLACEMENT)
    ),
    Case(
        "orbital-complete",
        _hard_core("complete:5", 50_000, 100),
        (_OURS, _orbital(2), _REPLACEMENT),
    ),
    Case("orbital-thin-1", _hard_core("grid:5", 4000, 1), (_OURS, _orbital(), _REPLACEMENT)),
    Case("chromatic", _SWEEPS._replace(fugacity=1.0), (_OURS, _numba(10))),
    Case("chromatic-0.7", _SWEEPS._replace(fugacity=0.7), (_OURS, _numba(3))),
    Case(
        "ising",
        Work("torus:32", 1024, 100, 10, beta=0.3, sweeping=True),
        (
            _OURS,
            Contender("THRML", "libraries.thrml_ising", 8),
            Contender("dwave-samplers", "libraries.dwave_ising", 8),
        ),
    ),
    Case(
        "coupled",
        _hard_core("grid:5", 20_000, 100)._replace(fugacity=1e6),
        (
            _OURS,
            Contender("coupled pair", "ours.coupled", 3),
            Contender("coupled orbital pair", "ours.coupled_orbital"),
        ),
    ),
)

# Timed from a cold start until the marginals of Alchemy_11.uai are within the tolerance.
ACCURACY_CASE, TOLERANCE, ACCURACY_CHAINS = "alchemy", 0.01, 64
ACCURACY_CONTENDERS = (
    Contender("lifted-jax, orbital", "ours.orbital"),
    Contender("lifted-jax, standard", "ours.standard"),
    Contender("NumPyro DiscreteGibbs", "libraries.numpyro_gibbs", 20),
    Contender("Numba factor Gibbs", "numba_loops.factor_gibbs"),
)
