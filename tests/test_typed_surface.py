"""What a user's type checker and editor see."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jax

import lifted_jax as lj

ROOT = Path(__file__).parents[1]
MISTAKES = """
lj.sample(jax.random.key(0), chain, num_chain=8, num_steps=10)
run.marginal
lj.meeting_times(jax.random.key(0), model, num_pairs=8)
"""


def test_mypy_accepts_the_readme_and_finds_mistakes(write, tmp_path):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    write("right.py", example)
    write("wrong.py", example + MISTAKES)
    # Other libraries' types would take a minute to read, and are not what is tested.
    skipped = "[mypy-jax.*,scipy.*,matplotlib.*,numpyro.*,optax.*,arviz.*,networkx.*]"
    settings = f"ignore_missing_imports = True\nfollow_imports = silent\n{skipped}"
    write("mypy.ini", f"[mypy]\n{settings}\nfollow_imports = skip\n")
    environment = os.environ | {"MYPYPATH": f"{ROOT}{os.pathsep}{ROOT / 'kernels'}"}
    command = [sys.executable, "-m", "mypy", "right.py", "wrong.py"]
    output = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=environment)
    errors = [line for line in output.stdout.splitlines() if ": error:" in line]
    assert len(errors) == 3, output.stdout
    for line, cause in zip(errors, ('"num_chain"', '"marginal"', '"Chain"'), strict=True):
        assert line.startswith("wrong.py")
        assert cause in line


def test_results_have_the_exported_types_and_show_only_public_names():
    model = lj.load("grid:2")
    group = lj.symmetries(model)
    chain = lj.orbital(lj.gibbs(model), group)
    run = lj.sample(jax.random.key(0), chain, num_chains=64, num_steps=900)
    values = model, group, chain, chain.chain, run, lj.exact(chain)
    kinds = lj.Model, lj.Group, lj.Chain, lj.Chain, lj.Run, lj.ExactAnalysis
    assert all(map(isinstance, values, kinds))
    reference = (ROOT / "docs/reference.md").read_text()
    public = {name for each in values for name in dir(each) if name[0] != "_"}
    assert [name for name in public if not re.search(rf"\b{name}\b", reference)] == []
