"""The entry point: parse, run a command, print its report, and turn bad input into status 2."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence

from lifted_jax.cli.parser import build_parser
from lifted_jax.errors import InputError

_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        _run(vars(build_parser().parse_args(arguments)))
    except (InputError, MemoryError) as error:
        cause = str(error) if isinstance(error, InputError) else "the work is too large for memory"
        print(f"lifted-jax: error: {cause}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("lifted-jax: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    return 0


def _run(settings: dict) -> None:
    from lifted_jax.cli import commands, tables
    from lifted_jax.formats.json_text import json_text
    from lifted_jax.studies.tasks import collected_warnings

    with collected_warnings() as warnings, _native_output_to_stderr():
        report = getattr(commands, settings["command"])(settings)
    if report is None:
        return
    if settings["json"]:
        print(json_text(report | {"warnings": warnings}), flush=True)
        return
    text = getattr(tables, settings["command"])(settings, report)
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    for message in warnings:
        print(f"warning: {message}", file=sys.stderr)


@contextlib.contextmanager
def _native_output_to_stderr() -> Iterator[None]:
    """Compiled libraries print to descriptor 1, which must hold nothing but the report."""
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
