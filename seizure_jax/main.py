"""The main job: python -m seizure_jax.main --config=configs/adindrnn.py[:PRESET] [--config.a.b=VALUE ...]"""

import sys

from seizure_jax.commands import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
