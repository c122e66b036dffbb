"""Published answers for other people's files. Skipped where the files are absent."""

import math

import networkx
import numpy as np
import pytest

import lifted_jax as lj


def published(path):
    words, rows = path.read_text().split()[2:], []
    while words:
        rows.append(np.array(words[1 : 1 + int(words[0])], float))
        words = words[1 + int(words[0]) :]
    return np.concatenate(rows)


def chances(report):
    return {
        name: row[1] for name, row in zip(report["variables"], report["marginals"], strict=True)
    }


@pytest.mark.filterwarnings("ignore:dropped")
@pytest.mark.parametrize(
    ("name", "vertices", "edges", "log10_order", "orbits"),
    [
        ("myciel3.col", 11, 20, 1, 3),
        ("karate.mtx", 34, 78, math.log10(480), 27),
        ("homer.col", 561, 1628, 134.8090, 343),
        ("as20graph.txt", 6474, 12572, 2842.5278, 3502),
    ],
)
def test_graphs(public, name, vertices, edges, log10_order, orbits):
    model = lj.load(public / "graphs" / name)
    group = lj.symmetries(model)
    assert (model.num_variables, model.graph.num_edges, len(group.variable_orbits)) == (
        vertices,
        edges,
        orbits,
    )
    assert group.log10_order == pytest.approx(log10_order, abs=1e-4)


@pytest.mark.parametrize("orbit", ["none", "auto", "product-replacement"])
def test_karate(cli, public, orbit):
    report = cli("sample", public / "graphs/karate.mtx", "--chains", 4096, "--orbit", orbit)
    size = report["statistics"]["set_size"]
    assert report["converged"]
    assert abs(size["mean"] - 10.575326) < 4 * size["stderr"] < 0.01


def test_orbit_moves_keep_sets_independent_on_a_large_graph(cli, public, tmp_path):
    path = public / "graphs/as20graph.txt"
    cli("sample", path, "--chains", 64, "--steps", 4 * 6474, "--output", tmp_path / "samples.npz")
    with pytest.warns(lj.LiftedWarning, match="1323 loops"):
        first, second = lj.load(path).graph.edges.T
    samples = np.load(tmp_path / "samples.npz")["samples"]
    assert samples.mean() > 0.3
    assert not (samples[..., first] & samples[..., second]).any()


@pytest.mark.parametrize(
    ("name", "orbits", "steps"), [("Alchemy_11", 4, 200 * 440), ("ObjectDetection_11", 60, 60_000)]
)
def test_competition_marginals(cli, public, name, orbits, steps):
    path = public / f"uai/{name}.uai"
    found = cli("symmetries", path)
    assert len(found["variable_orbits"]) == orbits
    assert int(found["order"]) % math.factorial(20) == 0 if orbits == 4 else found["order"] == "1"
    report = cli("sample", path, "--chains", 128, "--steps", steps)
    assert report["converged"]
    assert (
        np.abs(
            np.concatenate(report["marginals"]) - published(public / f"uai/{name}.uai.MAR")
        ).max()
        < 0.01
    )


@pytest.mark.parametrize("start", ["random", "zeros"])
def test_grids_12_is_not_converged(cli, public, start):
    assert not cli("sample", public / "uai/Grids_12.uai", "--chains", 128, "--start", start)[
        "converged"
    ]


def test_promedus(cli, public):
    path = public / "uai/Promedus_24.uai"
    reports = [
        cli("sample", path, "--evidence", f"{path}.{suffix}", "--chains", 64, "--steps", 20_000)
        for suffix in ("evid", "evid.2014")
    ]
    assert reports[0]["marginals"] == reports[1]["marginals"]
    assert not reports[0]["converged"]


def test_cancer(cli, public):
    report = cli("exact", public / "uai/cancer.uai", "--evidence", public / "uai/cancer.evid")
    assert [row[0] for row in report["marginals"]] == pytest.approx([0.5, 1, 0.125, 0.8, 0.625])


def test_weighted_count(cli, public):
    assert cli("exact", public / "cnf/ganak_mode1.cnf")["log_partition"] == pytest.approx(
        math.log(0.5)
    )


def test_vertex_covers_are_complements_of_independent_sets(cli, public, tmp_path):
    path = public / "cnf/cubic_vc_50_0.cnf"
    edges = [line.split()[:2] for line in path.read_text().splitlines() if line[:1].isdigit()]
    networkx.write_edgelist(networkx.Graph(edges), tmp_path / "graph.txt", data=False)
    covers, sets = cli("sample", path), cli("sample", tmp_path / "graph.txt")
    difference = np.array(covers["marginals"])[:, ::-1] - sets["marginals"]
    assert (np.abs(difference) < 5 * np.hypot(covers["stderr"], sets["stderr"])).all()


def test_friends_and_smokers(cli, public):
    report = cli("sample", public / "mln/forclift_friendsmoker.mln")
    for name, expected in (("friends(Guy,Nima)", 0.4580488556), ("smokes(Guy)", 0.5)):
        assert (
            abs(chances(report)[name] - expected)
            < 5 * report["stderr"][report["variables"].index(name)][1]
        )


def test_smoking_queries(cli, public):
    report = cli(
        "exact",
        public / "mln/smoking-out.mln",
        "--evidence",
        public / "mln/smoking-test.db",
        "--query",
        "Smokes,Cancer",
    )
    expected = {
        "Smokes(John)": 0.70578,
        "Smokes(Katherine)": 0.36854,
        "Smokes(Michael)": 0.89083,
        "Cancer(Ivan)": 0.50126,
        "Cancer(Lars)": 0.18605,
    }
    assert {name: chances(report)[name] for name in expected} == pytest.approx(expected, abs=1e-5)


def test_fitted_smokers_answer_queries(cli, public, tmp_path):
    directory, fitted = public / "mln", tmp_path / "fitted.mln"
    assert "no weight" in cli.refusal("sample", directory / "smoking.mln")
    cli(
        "fit",
        directory / "smoking.mln",
        "--data",
        directory / "smoking-train.db",
        *("--iterations", 200, "--output", fitted),
    )
    answers = chances(
        cli(
            "sample",
            fitted,
            "--evidence",
            directory / "smoking-test.db",
            "--query",
            "Smokes,Cancer",
        )
    )
    # Half of the smokers in the data have cancer, and friends tend to smoke alike.
    assert answers["Cancer(Ivan)"] == pytest.approx(0.5, abs=0.03)
    assert answers["Smokes(Michael)"] > 0.7


@pytest.mark.parametrize(
    ("name", "variables"),
    [
        ("cnf/8.wcsp.log.wcnf", 12),
        ("cnf/auctions_wt-cat_sched_60_70_0003.txt.wcnf", 86),
        ("cnf/mc2024_track2-random_029.cnf", 63),
        ("cnf/t3g3-5555.spn.wcnf", 27),
        ("mln/forclift_worksfor1.mln", 30),
    ],
)
def test_the_other_files_are_read(cli, public, name, variables):
    assert cli("symmetries", public / name)["num_variables"] == variables
