"""Results that are computed once for a key, and last as long as the object that holds them."""

import hashlib
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Value = TypeVar("Value")


def contents_of(*arrays: NDArray[Any] | None) -> Hashable:
    """Give a short key that two lists of arrays share only if they are equal."""
    return tuple(
        None
        if each is None
        else (each.shape, each.dtype, hashlib.sha256(np.ascontiguousarray(each).data).digest())
        for each in arrays
    )


_ABSENT: Any = object()


class Memo:
    """A value must not refer to the memo's holder, or large arrays would outlive their use."""

    def __init__(self, most: int | None = None) -> None:
        """Beyond `most` values, the oldest is forgotten."""
        self._most = most
        self._values: dict[Hashable, Any] = {}

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        value: Value = self._values.get(key, _ABSENT)
        if value is _ABSENT:
            self._make_room()
            value = self._values[key] = compute()
        return value

    def clear(self) -> None:
        self._values.clear()

    def _make_room(self) -> None:
        """Forget before computing, to hold fewer at once. Another thread may be doing the same."""
        if self._most is not None:
            keys = list(self._values)
            for key in keys[: max(len(keys) + 1 - self._most, 0)]:
                self._values.pop(key, None)

    def __reduce__(self) -> tuple[type["Memo"], tuple[int | None]]:
        # Another machine computes what it needs; keys that go by identity would not match there.
        return Memo, (self._most,)


def _is_cached(holder: object, name: str) -> bool:
    return isinstance(getattr(type(holder), name, None), cached_property)


def forget_cached(holder: object) -> None:
    """Drop an object's cached properties."""
    for name in list(vars(holder)):
        if _is_cached(holder, name):
            vars(holder).pop(name, None)


class TravelsLight:
    """It is pickled without its cached properties, which are quicker to compute than to send."""

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).copy().items() if not _is_cached(self, name)
        }

    def forget(self) -> None:
        """Free the cached properties, which will be computed again if they are needed."""
        forget_cached(self)
