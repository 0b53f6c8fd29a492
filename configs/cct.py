"""The ARNN paper's CCT baseline on UPenn/Mayo.

    python -m seizure_jax.main --config=configs/cct.py --config.data.source=DIR --config.data.subject=Dog_1

The authors' network differs from this standard one, so their figures do not apply: see docs/models.md.
"""

from ml_collections import ConfigDict

from seizure_jax import load_config


def get_config(preset: str = "upenn_mayo") -> ConfigDict:
    return load_config(f"arnn:{preset}", {"model.name": "cct", "devices.microbatch": 5})
