import sys

from lifted_jax.cli.main import main

sys.exit(main())
