"""Alchemy's language and the grounder, against the formulas written out in Python."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lifted_jax as lj
from lifted_jax.models.model import log_weights_of

pytestmark = pytest.mark.quick
HEAD = "thing = {A, B}\nP(thing)\nR(thing, thing) // a relation\n"
THINGS = (0, 1)
PAIRS = list(itertools.product(THINGS, repeat=2))


def assert_log_weights(model, log_weight):
    states = np.array(list(np.ndindex(*model.cardinalities)))
    expected = np.array([log_weight(each) for each in states], float)
    found = log_weights_of(model, states.T)
    np.testing.assert_allclose(found - found.max(), expected - expected.max(), atol=1e-12)


@pytest.mark.parametrize(
    ("rule", "count"),
    [
        (
            "1 P(x) ^ R(x,y) => P(y)",
            lambda p, r: sum(p[y] or not (p[x] and r[x, y]) for x, y in PAIRS),
        ),
        (
            "1 !P(x) v P(A) ^ R(x,x)",
            lambda p, r: sum(not p[x] or (p[0] and r[x, x]) for x in THINGS),
        ),
        (
            "1 R(x,y) => P(x) <=> P(y)",
            lambda p, r: sum((p[x] or not r[x, y]) == p[y] for x, y in PAIRS),
        ),
        (
            "1 R(x,y) =>\n /* broken */ (P(x) <=> P(y))",
            lambda p, r: sum(p[x] == p[y] or not r[x, y] for x, y in PAIRS),
        ),
        ("1 exist y R(x,y) ^ P(y)", lambda p, r: sum(any(r[x] & p) for x in THINGS)),
        ("1 P(x) => ForAll y R(x,y)", lambda p, r: sum(all(r[x]) or not p[x] for x in THINGS)),
        ("-2 R(x,y) ^ x != y", lambda p, r: -2 * (r[0, 1] + r[1, 0])),
        ("1 R(x,y) v x = B", lambda p, r: r[0].sum()),
        ("1e0 P(+x)", lambda p, r: p.sum()),
        ("R(x,y) => R(y,x).", lambda p, r: 0 if r[0, 1] == r[1, 0] else -np.inf),
    ],
)
def test_rules(write, rule, count):
    model = lj.load(write("m.mln", HEAD + rule))
    assert model.variables == ["P(A)", "P(B)", "R(A,A)", "R(A,B)", "R(B,A)", "R(B,B)"]
    assert_log_weights(model, lambda state: count(state[:2], state[2:].reshape(2, 2)))


def test_alchemys_split_weights(write):
    model = lj.load(write("m.mln", HEAD + "3 P(x) ^ R(x,x)"), split_weights=True)
    assert_log_weights(model, lambda state: 3 * state[[0, 1]] @ state[[2, 5]])


FORMULAS = st.recursive(
    st.sampled_from("abcdefghij").map(lambda name: (name, name)),
    lambda parts: (
        parts.map(lambda each: (f"!{each[0]}", f"(not {each[1]})"))
        | st.builds(
            lambda left, connective, right: (
                f"({left[0]} {connective[0]} {right[0]})",
                f"({left[1]} {connective[1]} {right[1]})",
            ),
            parts,
            st.sampled_from([("^", "and"), ("v", "or"), ("=>", "<="), ("<=>", "==")]),
            parts,
        )
    ),
    max_leaves=16,
)


@given(FORMULAS)
def test_any_formula_has_pythons_truth_table(formula):
    model = lj.weighted_clauses([(formula[0], 1.5)], variables=[*"abcdefghij"])
    assert_log_weights(
        model,
        lambda state: 1.5 * eval(formula[1], dict(zip("abcdefghij", state == 1, strict=True))),
    )


@pytest.mark.parametrize(("text", "holds"), [(" ^ ", all), (" v ", any)])
def test_formulas_too_long_for_a_table(text, holds):
    formula = text.join(f"(x{at} <=> x{at + 1})" for at in range(0, 10, 2))
    model = lj.weighted_clauses([(formula, 0.5)])
    assert_log_weights(model, lambda state: 0.5 * holds(state[::2] == state[1::2]))


def test_closed_and_open_worlds(cli, write):
    network = write(
        "m.mln",
        "day = {1,...,3}\n*Holiday(day)\n*Rain(day)\nWet(day)\nSaid(word)\n1 Rain(d) => Wet(d)\n",
    )
    facts = write("m.db", 'Rain(1)\n?Rain(2)\n!Wet(4)\nSaid("a, b")\n')
    report = cli("exact", network, "--evidence", facts, "--query", "Wet")
    chances = {
        name: row[1] for name, row in zip(report["variables"], report["marginals"], strict=True)
    }
    known = ("Holiday(1)", "Rain(1)", "Rain(3)", "Wet(4)", 'Said("a, b")', "Wet(3)")
    assert [chances[name] for name in known] == pytest.approx([0, 1, 0, 0, 1, 0.5])
    assert (chances["Wet(1)"], chances["Rain(2)"]) == pytest.approx(
        (np.e / (1 + np.e), (1 + np.e) / (1 + 3 * np.e))
    )


def test_exactly_one(write):
    model = lj.load(write("m.mln", "a = {A, B}\nb = {X, Y, Z}\nHas(a, b!)\n"))
    assert lj.exact(model).num_states == 9


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("P(x) => R(x,x)", "line 4: the formula 'P(x) => R(x,x)' has no weight"),
        ("1 Q(x)", "line 4: the predicate Q is not declared"),
        ("1 R(x)", "line 4: R takes 2 arguments"),
        ("1 P(mother(x))", "line 4: functions are not supported"),
        ("1 R(x,y) ^ x < y", "line 4: numeric comparisons"),
        ("1 *P(x)", "line 4: the * operator"),
        ("#include other.mln", "line 4: the directive"),
        ("1 P(x) ^", "line 4: cannot read the formula"),
        ("1 " + "(" * 5000 + "P(x)" + ")" * 5000, "limit of 100"),
        ("1 " + "!" * 5000 + "P(x)", "limit of 100"),
        ("thing = {1,...,5000}\n1 R(x,y) ^ R(y,z) => R(x,z)", "too large for memory"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(cli, write, rule, cause):
    message = cli.refusal("symmetries", write("m.mln", HEAD + rule))
    assert "m.mln" in message
    assert cause in message


@pytest.mark.parametrize(
    ("facts", "cause"),
    [
        ("P(A)\n!P(A)\n", "line 2: contradictory"),
        ("0.7 P(A)\n", "line 1: soft evidence"),
        ("Q(A)", "line 1: the predicate Q"),
    ],
)
def test_bad_databases(cli, write, facts, cause):
    assert f"m.db, {cause}" in cli.refusal(
        "sample", write("m.mln", HEAD), "--evidence", write("m.db", facts)
    )
