"""Choosing among forms of one function by the platform that it is compiled for, which need not be this machine's."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import lax

Result = TypeVar("Result")


def mesh_platform() -> str | None:
    """The platform of the devices that the enclosing `shard_map` or `jax.set_mesh` names, if there is one."""
    return getattr(jax.sharding.get_abstract_mesh().abstract_device, "platform", None)


def by_platform(*arguments: Any, default: Callable[..., Result], **forms: Callable[..., Result]) -> Result:
    """`lax.platform_dependent`, which traces every form. Under a mesh the platform is known, and only one is traced.

    `forms` are for `cpu` and `tpu`. A GPU takes `default`, since a mesh does not tell CUDA from ROCm.
    """
    if platform := mesh_platform():
        return forms.get(platform, default)(*arguments)
    return lax.platform_dependent(*arguments, default=default, **forms)
