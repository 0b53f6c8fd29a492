"""What each preset brings: the `data.*`, `cv.*` and `detect.*` keys that suit a corpus."""

from seizure_jax.files import cache_dir

__all__ = ["cache_dir"]
