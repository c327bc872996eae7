"""Results that are computed once for a key, and last as long as the object that holds them."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")


class Memo:
    """A value must not refer to the memo's holder, or large arrays would outlive their use."""

    def __init__(self, most: int | None = None) -> None:
        """Beyond `most` values, the oldest is forgotten."""
        self._most = most
        self._values: dict[Hashable, Any] = {}

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        if key not in self._values:
            self._values[key] = compute()
        value: Value = self._values[key]
        if self._most is not None and len(self._values) > self._most:
            del self._values[next(iter(self._values))]
        return value

    def __reduce__(self) -> tuple[type["Memo"], tuple[int | None]]:
        # Another machine computes what it needs; keys that go by identity would not match there.
        return Memo, (self._most,)
