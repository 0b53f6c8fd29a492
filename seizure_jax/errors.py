"""The one exception that the package raises on purpose."""

from collections.abc import Collection, Iterable


class UserError(Exception):
    """A problem with the input or the settings. Its message names the cause and, where there is one, the remedy."""


def check_choice(key: str, value: object, allowed: Collection[object]) -> None:
    if value not in allowed:
        raise UserError(f"{key} must be one of {', '.join(map(str, allowed))}; got {value!r}.")


def name_some(names: Iterable[str], most: int = 30) -> str:
    """The names as a list for a message, cut short after `most` of them."""
    listed = list(names)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most} more" if len(listed) > most else "")
