"""The entry point. It takes over Ctrl-C before it imports anything slow."""

import sys

from lifted_jax import interrupts


def main(arguments: list[str] | None = None) -> int:
    """Without `arguments` this is the whole process, and it reads its own."""
    try:
        if arguments is None:
            interrupts.exit_on_interrupt()
        from lifted_jax.cli.running import run_command

        return run_command(arguments)
    except KeyboardInterrupt:
        print(interrupts.MESSAGE, file=sys.stderr)
        return interrupts.STATUS
