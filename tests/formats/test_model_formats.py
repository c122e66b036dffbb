"""UAI, CNF, WCNF and evidence files, and the files that we write."""

import csv
import json

import numpy as np
import pytest

import lifted_jax as lj
from tests.support import zoo
from tests.support.oracle import Oracle

pytestmark = pytest.mark.quick
UAI = "BAYES\n3\n2 3 1\n2\n2 1 0\n1 2\n\n6\n1 2\n3 4\n0 6\n\n1\n2\n"
UAI_TABLE = np.array([[1, 2], [3, 4], [0, 6]]) * 2


def assert_same_model(model, oracle):
    analysis = lj.exact(model)
    numbers = [oracle.number[tuple(each)] for each in analysis.states.tolist()]
    assert len(numbers) == len(oracle.states)
    np.testing.assert_allclose(analysis.probabilities, oracle.law[numbers])


@pytest.mark.parametrize(
    "encode",
    [str.encode, lambda text: text.replace("\n", "\r\n").replace(" ", "\t").encode("utf-16")],
)
def test_uai_scopes_run_in_the_order_listed(write, encode):
    analysis = lj.exact(lj.load(write("m.uai", encode(UAI))))
    assert analysis.log_partition == pytest.approx(np.log(UAI_TABLE.sum()))
    np.testing.assert_allclose(analysis.marginals[1], UAI_TABLE.sum(axis=1) / UAI_TABLE.sum())


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("e.evid", "1 1 1\n"),
        ("e.evid", "1\n1 1 1\n"),
        ("e.evid", "1\n1\n1\n"),
        ("e.json", '{"1": 1}'),
        ("e.txt", "1=1\n"),
        ("e.tsv", "variable\tvalue\n1\t1.0\n"),
    ],
)
def test_evidence_dialects(cli, write, name, content):
    report = cli("exact", write("m.uai", UAI), "--evidence", write(name, content))
    assert report["marginals"] == [pytest.approx([3 / 7, 4 / 7]), [0, 1, 0], [1]]


@pytest.mark.parametrize(
    ("name", "content", "partition"),
    [
        ("m.cnf", "p cnf 3 2\n1 -2\n0\n2 0\n%\n0\n", 2),
        ("m.cnf", "p cnf 2 1\nc p weight 1 1/4 0\nc p weight -1 3/4 0\n1 2 0\n", 0.25 * 2 + 0.75),
        ("m.cnf", "p cnf 2 1\nw 1 0.25\nw 2 -1\n1 2 0\n", 0.25 * 2 + 0.75),
        ("m.wcnf", "p wcnf 2 2 10\n10 1 2 0\n2 -1 0\n", 1 + 2 * np.exp(-2)),
        ("m.wcnf", "p wcnf 2 2\n10 1 2 0\n2 -1 0\n", 1 + 2 * np.exp(-2) + np.exp(-10)),
        ("m.wcnf", "c new\nh 1 2 0\n2 -1 0\n500000 2 0\n", 1 + np.exp(-2)),
    ],
)
def test_clause_dialects(write, name, content, partition):
    assert lj.exact(lj.load(write(name, content))).log_partition == pytest.approx(np.log(partition))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("m.uai", UAI[:-8], "truncated"),
        ("m.uai", UAI.replace("2 1 0", "2 1 3"), "line 5: variable 3 is out of range"),
        ("m.uai", UAI.replace("\n6\n", "\n5\n"), "line 8: table 0 declares 5"),
        ("m.uai", UAI.replace("3 4", "3 -4"), "line 10: a table entry must not be negative"),
        ("m.uai", UAI.replace("3 4", "3 0,5"), "line 10: a table entry must be a finite number"),
        ("m.cnf", "p cnf 2 2\n1 2 0\n", "truncated"),
        ("m.cnf", "p cnf 2 2\n1 2 0\n0\n", "unsatisfiable"),
        ("m.cnf", "p cnf 2 1\n1 3 0\n", "line 2: variable 3 is out of range"),
        ("m.cnf", "p cnf 2 1\nx1 2 0\n", "line 2: XOR clauses are not supported"),
        ("m.cnf", "p cnf 2 1\nc p show 1 0\n1 2 0\n", "line 2: projection"),
        ("m.json", '{"format": "lifted-jax model", "version": 99}', "version 99"),
    ],
)
def test_bad_files_name_the_place_and_the_cause(cli, write, name, content, cause):
    message = cli.refusal("sample", write(name, content))
    assert name in message
    assert cause in message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1 1 3\n", "line 1: the evidence gives 1 the value 3"),
        ("2 0 0 0 1\n", "contradictory"),
        ("2 0 0 1 2\n", "contradictory evidence"),
    ],
)
def test_bad_evidence(cli, write, content, cause):
    assert cause in cli.refusal(
        "sample", write("m.uai", UAI), "--evidence", write("e.evid", content)
    )


@pytest.mark.parametrize("name", [name for name in zoo.HARD_CORE | zoo.GENERAL if name != "hub"])
def test_saved_models_read_back(tmp_path, name):
    model, oracle, _ = zoo.example(name)
    lj.save(model, tmp_path / "model.json")
    assert_same_model(lj.load(tmp_path / "model.json"), oracle)
    if len(oracle.free) == model.num_variables:
        lj.save(model, tmp_path / "model.uai")
        np.testing.assert_allclose(
            lj.exact(lj.load(tmp_path / "model.uai")).marginals, oracle.marginals, atol=1e-12
        )


def test_model_files_of_version_1_open(write):
    common = {"format": "lifted-jax model", "version": 1, "variables": ["a", "b"], "evidence": {}}
    graph = {"family": "ising", "beta": 0.5, "field": 0.0, "edges": [[0, 1]]}
    factors = {
        **{"family": "factors", "cardinalities": [2, 2], "weights": [1.0], "weight_names": ["f1"]},
        **{"forbidden_entries": [], "entry_coefficients": [0, 0, 1, 0, 0, 1]},
        **{"entry_weights": [1, 1, 0, 1, 1, 0], "blocks": [{"scopes": [[0], [1]], "offsets": [2]}]},
    }
    for fields in (graph, factors):
        model = lj.load(write("model.json", json.dumps(common | fields)))
        assert_same_model(model, Oracle([2, 2], lambda state: float(state[0] == state[1])))


def test_outputs(cli, write, tmp_path):
    graph = write("g.csv", "source,target\n=SUM(A1),b\nb,@c\n")
    for suffix in ("MAR", "csv", "npz"):
        report = cli(
            "sample", graph, "--chains", 40, "--steps", 600, "--output", tmp_path / f"out.{suffix}"
        )
    words = (tmp_path / "out.MAR").read_text().split()
    assert words == ["MAR", "3", *(str(each) for row in report["marginals"] for each in (2, *row))]
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["variable"] for row in rows[::2]] == ["'=SUM(A1)", "b", "'@c"]
    assert [float(row["probability"]) for row in rows] == np.ravel(report["marginals"]).tolist()
    with np.load(tmp_path / "out.npz") as stored:
        assert (stored["samples"].shape, stored["format_version"]) == ((40, 200, 3), 1)
