"""Decorators that compile a function."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from ode_reference.errors import InputError, aside

from .cache import CheckedCache, cache_folder

_Result = TypeVar("_Result")
_Function = TypeVar("_Function", bound=Callable[..., Any])

# No compiled function allocates, so reference counting (_nrt), which would cost more than an event, is off.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_SLOW_TO_COMPILE = {
    "abm.engine.loop.run": "the engine, which takes about 30",
    "abm.engine.limit.loop.run_outbreaks": "the engine for an endless graph, which takes about 20",
    "ode_reference.dynamics.pair_kernel.pair_change": "the network ODE, which takes about 8",
    "ode_reference.dynamics.site_kernel.site_change": "the network ODE for partnerships, which takes about 2",
}


def inline(function: _Function) -> _Function:
    """Compile a function into each of its compiled callers, so that the call costs nothing. Python cannot call it."""
    return _helper(function, forceinline=True)


def subroutine(function: _Function) -> _Function:
    """Compile a function that stays out of its compiled callers' loops. Python cannot call it."""
    return _helper(function)


def merged(function: _Function) -> _Function:
    """Compile a large function only as part of its one caller, which is quicker than compiling it twice."""
    return _helper(function, inline="always")


def _helper(function: _Function, **options: Any) -> _Function:
    if numba.config.DISABLE_JIT and function.__module__.startswith("ode_reference"):
        return function
    if numba.config.DISABLE_JIT:  # the engine's intrinsics have no form in Python
        raise InputError("the compiled engine cannot run with NUMBA_DISABLE_JIT set. Unset it, or use the mesa engine")
    dispatcher = numba.njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function)
    find = dispatcher.get_call_template
    # numba would compile it again for each width of integer, and for each constant.
    dispatcher.get_call_template = lambda args, keywords: find(tuple(map(_widened, args)), keywords)
    return cast(_Function, dispatcher)


def _widened(kind: Any) -> Any:
    kind = numba.types.unliteral(kind)
    return numba.int64 if isinstance(kind, numba.types.Integer) and kind.bitwidth < 64 else kind


def entry(function: _Function) -> _Function:
    """Compile a function that Python calls. It is cached on disk, with all that it calls."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if numba.config.DISABLE_JIT:
        return function
    if folder := cache_folder(function.__module__.partition(".")[0]):
        dispatcher._cache = CheckedCache(folder, f"{function.__module__}.{function.__name__}")
    return cast(_Function, dispatcher)


def bound(
    function: Callable[..., _Result], fixed: tuple[object, ...], like: tuple[object, ...]
) -> Callable[..., _Result]:
    """An entry with its first arguments fixed. The rest must have the types of those in `like`; nothing checks that."""
    if numba.config.DISABLE_JIT:
        return partial(function, *fixed)
    kinds = tuple(_type_of(function, value) for value in (*fixed, *like))
    return partial(function.get_overload(kinds) if kinds in function.overloads else function.compile(kinds), *fixed)  # type: ignore[attr-defined]


_ARRAY_TYPES: dict[object, object] = {}


def _type_of(function: Any, value: object) -> object:
    """Numba takes about as long to find the types of a few arrays as to solve a small ODE, so they are kept."""
    if type(value) is not np.ndarray:
        return function.typeof_pyval(value)
    if (key := (value.dtype, value.ndim, value.flags.num)) not in _ARRAY_TYPES:
        _ARRAY_TYPES[key] = function.typeof_pyval(value)
    return _ARRAY_TYPES[key]


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if subject := _SLOW_TO_COMPILE.get(f"{function.__module__}.{function.__name__}"):
            aside(f"compiling {subject} seconds{' and is done once' if cache_folder('abm') else ''}")

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
