"""Long work shows signs of life, keeps to its limits, and stops on Ctrl-C."""

import itertools
import signal
import subprocess
import sys
import time

import jax
import numpy as np
import pytest

import lifted_jax as lj
from lifted_jax import progress

# Generous, as tests share the machine. The work that is interrupted would take hours.
PATIENCE = 30


def dimacs(count, clauses):
    lines = (" ".join(map(str, [*each, 0])) for each in clauses)
    return f"p cnf {count} {len(clauses)}\n" + "\n".join(lines)


def pigeonhole():
    places = np.arange(1, 13 * 12 + 1).reshape(13, 12)
    apart = [pair for hole in -places.T for pair in itertools.combinations(hole, 2)]
    return dimacs(places.size, [*places, *apart])


def random_clauses():
    random = np.random.default_rng(0)
    literals = [1 + random.choice(600, 3, replace=False) for _ in range(2556)]
    return dimacs(600, literals * random.choice([-1, 1], (2556, 3)))


@pytest.mark.parametrize("formula", [pigeonhole, random_clauses])
def test_the_solver_has_a_limit_and_symmetries_do_without_it(cli, write, monkeypatch, formula):
    path = write("hard.cnf", formula())
    monkeypatch.setenv("LIFTED_JAX_SOLVER_SECONDS", "0.3")
    assert cli("symmetries", path)["num_variables"] > 150
    for command in ("sample", "couple"):
        message = cli.refusal(command, path)
        assert all(each in message for each in ("0.3 seconds", "SOLVER_SECONDS", "--start"))


def started(*arguments):
    """With Ctrl-C's default action, which a shell takes from the tests if they are its job."""
    launch = "import os, signal, sys; signal.signal(2, signal.SIG_DFL); "
    launch += "os.execv(sys.executable, [sys.executable, *sys.argv[1:]])"
    command = [sys.executable, "-c", launch, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def assert_stops(process):
    process.send_signal(signal.SIGINT)
    try:
        _, errors = process.communicate(timeout=PATIENCE)
    finally:
        process.kill()
    assert process.returncode == 130
    assert "Traceback" not in errors


def test_ctrl_c_while_libraries_load():
    process = started("-X", "importtime", "-m", "lifted_jax", "sample", "grid:9", "--steps", "1e12")
    assert any("numpy" in line for line in process.stderr)
    assert_stops(process)


def test_ctrl_c_while_chains_run():
    process = started("-m", "lifted_jax", "sample", "grid:9", "--steps", "1e12")
    time.sleep(5)
    assert_stops(process)


def test_the_solver_says_that_it_works_and_stops_on_ctrl_c(write):
    process = started("-m", "lifted_jax", "sample", write("hard.cnf", pigeonhole()))
    assert "SAT solver is looking" in process.stderr.readline()
    assert_stops(process)


def test_python_is_sound_after_ctrl_c_in_the_solver(write):
    program = """
import sys, jax, lifted_jax as lj
chain = lj.gibbs(lj.load(sys.argv[1]))
for _ in range(2):
    try:
        lj.sample(jax.random.key(0), chain, num_chains=32, num_steps=10)
    except KeyboardInterrupt:
        print(lj.exact(lj.load("grid:2")).num_states)
"""
    process = started("-c", program, write("hard.cnf", pigeonhole()))
    for _ in range(2):
        assert any("SAT solver is looking" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=PATIENCE)[0].split() == ["7", "7"]
    assert process.returncode == 0


@pytest.mark.parametrize("terminal", [False, True])
def test_only_a_terminal_gets_a_bar(monkeypatch, capsys, terminal):
    monkeypatch.setattr(progress, "SECONDS_BEFORE_BAR", 0.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    lj.sample(jax.random.key(0), lj.gibbs(lj.load("grid:3")), num_chains=64, num_steps=10_000)
    output, errors = capsys.readouterr()
    assert (output, "sampling" in errors) == ("", terminal)


def test_the_time_left_leaves_out_compilation(monkeypatch, capsys):
    clock = iter([0, 100, 160, 220])
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(clock))
    with progress.Progress("work") as bar:
        for fraction in (0.1, 0.2, 0.3):
            bar.update(fraction)
    monkeypatch.undo()
    assert capsys.readouterr().err.splitlines()[1:] == [
        "work: 20% (about 8 min left)",
        "work: 30% (about 7 min left)",
    ]
