"""From a file or a built-in name to a model, and back to a file."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from lifted_jax.errors import InputError, require_choice, warn
from lifted_jax.formats.alchemy import network_text, read_database, read_network
from lifted_jax.formats.built_in import built_in
from lifted_jax.formats.cnf import read_cnf
from lifted_jax.formats.dimacs_graph import read_dimacs_graph
from lifted_jax.formats.edge_list import read_edge_list
from lifted_jax.formats.evidence import observe, warn_of_no_evidence
from lifted_jax.formats.graph6 import read_graph6
from lifted_jax.formats.matrix_market import read_matrix_market
from lifted_jax.formats.model_json import model_text, read_model_json
from lifted_jax.formats.text import COMPRESSED_SUFFIXES, PathLike, Source, read_source
from lifted_jax.formats.uai import read_uai, uai_text
from lifted_jax.formats.writing import require_writable, write_text
from lifted_jax.models.graph import Graph
from lifted_jax.models.graph_models import coloring, hard_core, ising, matchings, potts
from lifted_jax.models.grounding import MarkovLogicModel, ground, grounding_of
from lifted_jax.models.model import Model, factors_of, require_model, variables_of
from lifted_jax.models.network import Network
from lifted_jax.models.smokers import smokers
from lifted_jax.models.variables import FREE, Evidence
from lifted_jax.options import FAMILIES, FORMATS

MODEL_SUFFIXES = (".json", ".mln", ".uai")
_READERS: dict[str, Callable[[Source], Graph | Model]] = {
    "dimacs": read_dimacs_graph,
    "dimacs-plain": partial(read_dimacs_graph, ignore_vertex_lines=True),
    "edges": read_edge_list,
    "csv": read_edge_list,
    "edges-header": partial(read_edge_list, header=True),
    "edges-no-header": partial(read_edge_list, header=False),
    "mtx": read_matrix_market,
    "graph6": read_graph6,
    "sparse6": read_graph6,
    "uai": read_uai,
    "cnf": read_cnf,
    "wcnf": partial(read_cnf, weighted=True),
    "maxsat": partial(read_cnf, weighted=True, counting=False),
    "mc2020": partial(read_cnf, counting=True),
    "json": read_model_json,
}
_SUFFIX_FORMATS = {
    **{name: name for name in ("mtx", "graph6", "sparse6", "uai", "cnf", "wcnf", "mln", "json")},
    **dict.fromkeys(("col", "clq", "mis", "dimacs"), "dimacs"),
    **{"g6": "graph6", "d6": "graph6", "s6": "sparse6", "mm": "mtx"},
}
_SIGNATURES = (
    (r"\A\s*%+MatrixMarket", "mtx"),
    (r"\A\s*>>(graph|sparse|digraph)6<<", "graph6"),
    (r"\A&[?-~]+$", "graph6"),
    (r"^\s*p[ \t;,]+w?cnf[ \t;,]+\d", "cnf"),
    (r"^\s*p[ \t;,]+(edges?|col)[ \t;,]+\d+[ \t;,]+\d", "dimacs"),
    (r"\A\s*(MARKOV|BAYES)\s+\d", "uai"),
)


def load(
    path: PathLike,
    evidence: PathLike | Evidence | None = None,
    query: str | Sequence[str] | None = None,
    *,
    format: str | None = None,
    family: str | None = None,
    fugacity: float | None = None,
    beta: float | None = None,
    field: float | None = None,
    colors: int | None = None,
    split_weights: bool = False,
    observed: float | None = None,
) -> Model:
    """Read a model file, or build one with a name such as `grid:5`, `torus:4x4x4` or `smokers:10`.

    `evidence` is a file or a mapping from names to values. A graph becomes a model of `family`
    (hard-core unless given). For Markov logic, `query` names the predicates that stay open-world,
    and `split_weights` divides each weight among its formula's clauses, as Alchemy does.
    `observed` gives `smokers:N` the paper's random evidence on that fraction of its people.
    """
    name = os.fspath(path)
    content, format = read_content(name, format)
    parameters = {"fugacity": fugacity, "beta": beta, "field": field, "colors": colors}
    parameters = {key: value for key, value in parameters.items() if value is not None}
    if not isinstance(content, Graph) and (family or parameters):
        raise InputError(
            f"{name} is not a graph, so {next(iter(parameters), 'family')} does not apply"
        )
    if observed is not None:
        if format != "smokers" or evidence is not None or query:
            raise InputError(
                "observed applies only to smokers:N, without other evidence or a query"
            )
        assert isinstance(content, Network)
        return smokers(len(content.domains["person"]), observed=observed)
    if isinstance(content, Network):
        return _ground(content, name, evidence, query, split_weights)
    if query or split_weights:
        raise InputError(
            f"{name} is not a Markov logic network: it takes no query or split weights"
        )
    model = _graph_model(content, family, parameters) if isinstance(content, Graph) else content
    if evidence is None or isinstance(evidence, Mapping):
        return model.with_evidence(evidence) if evidence else model
    return observe(model, read_source(evidence), uai=format == "uai")


def read_content(
    name: str, format: str | None, *, require_weights: bool = True
) -> tuple[Graph | Network | Model, str]:
    """What a name holds, and its format or built-in family."""
    if not os.path.exists(name) and (content := built_in(name)) is not None:
        return content, name.partition(":")[0]
    source = read_source(name)
    if not source.text.strip():
        raise source.error(None, "the file is empty")
    format = format or _detect_format(source)
    if chosen := re.fullmatch(r"(?:graph|sparse)6:(\d+)", format):
        return read_graph6(source, int(chosen[1])), format
    require_choice("the format", format, FORMATS)
    if format == "mln":
        return read_network(source, require_weights=require_weights), format
    return _READERS[format](source), format


def _detect_format(source: Source) -> str:
    path = Path(source.name.lower())
    suffix = (path.with_suffix("") if path.suffix in COMPRESSED_SUFFIXES else path).suffix[1:]
    if suffix not in ("mln", "json"):
        for pattern, format in _SIGNATURES:
            if re.search(pattern, source.text[:65536], re.MULTILINE | re.IGNORECASE):
                return format
    if suffix in ("db", "evid", "mar", "toml"):
        raise source.error(None, f"a .{suffix} file is not a model")
    return _SUFFIX_FORMATS.get(suffix, "edges")


def _graph_model(graph: Graph, family: str | None, parameters: dict[str, Any]) -> Model:
    family = family or "hard-core"
    require_choice("the family", family, FAMILIES)
    for name in parameters:
        if name not in FAMILIES[family]:
            fitting = " or ".join(f"--family {each}" for each in FAMILIES if name in FAMILIES[each])
            raise InputError(
                f"{name} does not apply to the {family} family; did you mean {fitting}?"
            )
    for name, default in FAMILIES[family].items():
        if parameters.setdefault(name, default) is None:
            raise InputError(f"the {family} family needs {name}")
    if family == "coloring":
        return coloring(graph, parameters["colors"])
    if family == "matching":
        return matchings(graph, **parameters)
    if family == "potts":
        return potts(graph, parameters["colors"], parameters["beta"])
    return ising(graph, **parameters) if family == "ising" else hard_core(graph, **parameters)


def query_names(query: str | Sequence[str] | None) -> list[str]:
    names = query.split(",") if isinstance(query, str) else query or []
    return [name.strip() for name in names if name.strip()]


def _ground(
    network: Network,
    name: str,
    evidence: PathLike | Evidence | None,
    query: str | Sequence[str] | None,
    split_weights: bool,
) -> Model:
    database = None
    if evidence is not None and not isinstance(evidence, Mapping):
        source = read_source(evidence)
        if not (database := read_database(source, network)):
            warn_of_no_evidence(source)
    with Source(name, "").at(None):
        model = ground(network, database, query_names(query), split_weights=split_weights)
    for kind, declared in network.domains.items():
        added = set(grounding_of(model).domains.get(kind, ())) - set(declared)
        if added and name.startswith("smokers:"):
            warn(f"the evidence adds {len(added)} people to {name}, whose own are P0, P1, ...")
    return model.with_evidence(evidence) if isinstance(evidence, Mapping) else model


def save(model: Model, path: PathLike) -> None:
    """Write a model that `load` reads: `.json` for any, `.mln` for a network, or `.uai`."""
    suffix = require_saveable(model, path)
    if suffix == ".json":
        write_text(path, model_text(model))
        return
    if (variables_of(model).evidence != FREE).any():
        warn(f"{os.fspath(path)} does not hold the model's evidence; a .json file would")
    if isinstance(model, MarkovLogicModel) and suffix == ".mln":
        write_text(path, network_text(model))
    else:
        write_text(path, uai_text(factors_of(model)))


def require_saveable(model: Model, path: PathLike) -> str:
    require_model(model)
    suffix = require_writable(path, MODEL_SUFFIXES)
    if suffix == ".mln" and not isinstance(model, MarkovLogicModel):
        raise InputError(f"{os.fspath(path)}: only a Markov logic network can be written as .mln")
    return suffix
