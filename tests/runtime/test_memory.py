"""The refusal of work that is too large: what it says is needed, and against which limit."""

import os
import re
import subprocess
import sys

import pytest

import lifted_jax as lj

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's accounts of memory")
# Prints what the refusal says, and then what the same work takes.
MEASURING = """
import os, re, resource, sys, warnings, jax, lifted_jax as lj
warnings.simplefilter("ignore")
chain, key = lj.gibbs(lj.load("{model}"), "chromatic"), jax.random.key(0)
os.environ["LIFTED_JAX_MEMORY_LIMIT"] = "100M"
try:
    {work}
except lj.TooLargeError as error:
    print(error)
del os.environ["LIFTED_JAX_MEMORY_LIMIT"]
before = int(open("/proc/self/statm").read().split()[1]) * resource.getpagesize()
{work}
print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) - before)
"""


@pytest.mark.parametrize(
    ("model", "work"),
    [
        ("grid:30", "lj.sample(key, chain, num_chains=400_000, num_steps=4)"),
        ("grid:30", "lj.sample(key, chain, num_chains=1024, num_steps=600, keep_samples=True)"),
        ("grid:2", "lj.meeting_times(key, chain, num_pairs=3_000_000, lag=9, max_steps=99)"),
    ],
)
def test_the_stated_need_covers_the_real_one(model, work):
    program = MEASURING.format(model=model, work=work)
    output = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    message, taken = output.stdout.splitlines()
    amount, unit = re.search(r"about ([\d.,]+) ([MG])B", message).groups()
    stated = float(amount.replace(",", "")) * {"M": 1e6, "G": 1e9}[unit]
    assert int(taken) <= stated <= 10 * int(taken)


def test_a_limit_on_the_address_space_counts():
    limited = 'ulimit -v 6000000; exec "$0" -m lifted_jax sample grid:30 --chains 4e6'
    command = ["/bin/sh", "-c", limited, sys.executable]
    environment = os.environ | {"LIFTED_JAX_MEMORY_LIMIT": "100G"}
    result = subprocess.run(command, capture_output=True, env=environment)
    assert result.returncode == 2
    assert b"ulimit -v" in result.stderr


def test_the_limit_must_be_a_size(monkeypatch):
    monkeypatch.setenv("LIFTED_JAX_MEMORY_LIMIT", "plenty")
    with pytest.raises(lj.InputError, match="such as 8G"):
        lj.load("grid:3")
