"""Compile loops with numba, importing it only when one of them first runs."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_lock = threading.RLock()


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher()(*arguments)

    def dispatcher(self) -> Any:
        with _lock:
            if self._dispatcher is None:
                self._dispatcher = self._compile()
            return self._dispatcher

    def _compile(self) -> Any:
        import numba

        # numba resolves the kernels that this one calls through its module's globals.
        module = self._function.__globals__
        for name in self._function.__code__.co_names:
            if isinstance(module.get(name), _Kernel):
                module[name] = module[name].dispatcher()
        try:
            return numba.njit(nogil=True, cache=True, error_model="numpy")(self._function)
        except RuntimeError:  # No cache folder is writable.
            return numba.njit(nogil=True, error_model="numpy")(self._function)


def compiled(function: Function) -> Function:
    """Mark a kernel. It may call kernels of its own file only: numba's cache misses the rest."""
    return cast(Function, _Kernel(function))
