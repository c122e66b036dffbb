"""Graph files as people save them."""

import gzip

import networkx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, sparse

import lifted_jax as lj

pytestmark = pytest.mark.quick
EDGES = [[0, 1], [0, 2], [1, 2], [2, 3]]
FILES = {
    "g.col": "c a paw\np edge 4 4\ne 1 2\ne 1 3\ne 2 3\ne 3 4\n",
    "twice.col": "p col 4 8\ne 1 2\ne 2 1\ne 1 3\ne 3 1\ne 2 3\ne 3 2\ne 3 4\ne 4 3\n",
    "g.mtx": "%%MatrixMarket matrix coordinate pattern symmetric\n% a paw\n"
    "4 4 4\n2 1\n3 1\n3 2\n4 3\n",
    "snap.txt": "# Nodes: 4 Edges: 4\n# FromNodeId ToNodeId\n5 20\n5 100\n20 100\n100 3000\n",
    "bare.csv": "1,2\n1,3\n2,3\n3,4\n3,1\n",
    "named.csv": 'source,target\nAnn,Zoë\nAnn,"Lee"\nZoë,Lee\nLee,Dan\n',
    "columns.csv": "target,source\n2,1\n3,1\n3,2\n4,3\n",
    "g.g6": "Cx\n",
    "g.s6": networkx.to_sparse6_bytes(networkx.Graph(EDGES)).decode(),
}
SAVINGS = {
    "plain": str.encode,
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "tabs": lambda text: text.replace(" ", "\t").replace(",", "\t").encode(),
    "semicolons": lambda text: text.replace(",", ";").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", FILES)
def test_every_saving_gives_the_clean_graph(write, name, saving):
    model = lj.load(write(name + ".gz" * (saving == "gzip"), SAVINGS[saving](FILES[name])))
    assert model.graph.edges.tolist() == EDGES
    assert model.variables == lj.load(write(name, FILES[name])).variables


def test_names_are_as_the_input_has_them(write):
    names = [
        lj.load(write(name, FILES[name])).variables
        for name in ("g.col", "snap.txt", "named.csv", "g.g6")
    ]
    assert names == [[*"1234"], ["5", "20", "100", "3000"], ["Ann", "Zoë", "Lee", "Dan"], [*"0123"]]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g.col", "p edge 2 3\ne 1 1\ne 1 2\ne 2 2\n", "dropped 2 loops"),
        ("g.csv", "1,2,0.5\n2,3,0.1\n", "edge weights are ignored"),
        ("g.csv", "1,2,x\n2,3,y\n", "columns beyond"),
        ("g.csv", "a,b\n#tag,a\nb,c\n", "line 2.*skipped as a comment"),
        ("g.csv", "Ann,b\nb,c\nc,ann\n", "line 3.*look alike"),
        ("g.csv", "100000,2\n2,3\n3,1e+05\n", "line 3.*look alike"),
        ("g.csv", "left,right\na,b\nb,c\n", "if that line is a header"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*most vertices are numbers")
def test_doubtful_content_warns(write, name, content, message):
    with pytest.warns(lj.LiftedWarning, match=message):
        lj.load(write(name, content))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("g.col", "p edge 3 2\ne 1 2\n", "line 2: the file is truncated"),
        ("g.col", "p edge 3 2\ne 1 2\ne 1", "line 3: an edge needs two"),
        ("g.col", "p edge 3 1\ne 1 4\n", "line 2: vertex 4 is out of range"),
        ("g.col", "p edge 3 1\nn 1 7\ne 1 2\n", "line 2: 'n' lines"),
        ("g.col", "p edge 99999999999 1\ne 1 2\n", "line 1: too large for memory"),
        ("g.mtx", FILES["g.mtx"][:-4], "truncated"),
        (
            "g.mtx",
            FILES["g.mtx"].replace("4 4 4", "4 5 4"),
            "line 3: an adjacency matrix must be square",
        ),
        ("g.txt", FILES["snap.txt"][:-9], "truncated"),
        ("g.csv", "1,2\n#REF!,3\n", "line 2: a cell holds the spreadsheet error"),
        ("g.g6", "Cx\nC~\n", "holds 2 graphs"),
        ("g.g6", "IheA\n", "truncated"),
        ("g.col.gz", gzip.compress(FILES["g.col"].encode(), mtime=0)[:-9], "truncated"),
        ("g.col", "", "empty"),
        ("g.txt", b"\x89PNG\r\n\x1a\n\0\0", "binary data"),
    ],
)
def test_bad_files_name_the_place_and_the_cause(cli, write, name, content, cause):
    message = cli.refusal("symmetries", write(name, content))
    assert name in message
    assert cause in message


def test_choosing_among_graphs_and_vertex_lines(write):
    assert lj.load(write("g.g6", "Cx\nC~\n"), format="graph6:1").graph.num_edges == 6
    assert (
        lj.load(write("g.col", "p edge 3 1\nn 1 7\ne 1 2\n"), format="dimacs-plain").num_variables
        == 3
    )


@given(size=st.integers(1, 70), seed=st.integers(0, 100))
def test_what_other_libraries_write_or_hold(tmp_path_factory, size, seed):
    graph, directory = networkx.gnp_random_graph(size, 0.3, seed), tmp_path_factory.mktemp("graphs")
    matrix = networkx.to_scipy_sparse_array(graph)
    networkx.write_graph6(graph, directory / "g.g6")
    networkx.write_sparse6(graph, directory / "g.s6")
    io.mmwrite(directory / "g.mtx", matrix)
    io.mmwrite(directory / "dense.mtx", matrix.toarray())
    models = [
        *map(lj.load, directory.iterdir()),
        *map(lj.hard_core, (graph, matrix, sparse.triu(matrix))),
    ]
    for model in models:
        assert (model.num_variables, model.graph.edges.tolist()) == (
            size,
            sorted(map(list, graph.edges)),
        )


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (lambda: lj.graphs.grid(4), networkx.grid_2d_graph(4, 4)),
        (lambda: lj.graphs.torus(4), networkx.grid_2d_graph(4, 4, periodic=True)),
        (lambda: lj.graphs.torus(2), networkx.grid_2d_graph(2, 2)),
        (lambda: lj.graphs.complete(3), networkx.complete_graph(9)),
    ],
)
def test_built_in_graphs(ours, theirs):
    assert ours().edges.tolist() == lj.hard_core(theirs).graph.edges.tolist()
