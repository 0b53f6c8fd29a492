"""`python -m seizure_jax` is `seizure-jax`."""

import sys

from seizure_jax.commands import main

if __name__ == "__main__":
    sys.exit(main())
