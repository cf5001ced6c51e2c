"""How kernels are compiled. Division by zero gives infinity, as in numpy, which spares a test in loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

from shiftwatch.detection.caching import cached
from shiftwatch.detection.linking import LinkOnly

_Function = TypeVar("_Function", bound=Callable[..., Any])
_LEAN: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def _compile(function: _Function, **options: Any) -> _Function:
    return cast(_Function, njit(**_LEAN, **options)(function))


def entry(function: _Function) -> _Function:
    """For a function that Python calls. It is cached on disk, with all that it calls."""
    return cached(**_LEAN, nogil=True)(function)


def inner(function: _Function) -> _Function:
    """For one that only compiled code calls. It counts no references, so it cannot allocate."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False, pipeline_class=LinkOnly)


def inlined(function: _Function) -> _Function:
    """For a step of one caller that only calls others, which would otherwise all be optimised once more."""
    return _compile(function, inline="always")


def vectorised(function: _Function) -> _Function:
    """The same, for loops that meet no NaN and whose sums may be taken in any fixed order.

    No turn of an innermost loop may read from an array what another turn has written.
    """
    flags = {"nnan", "nsz", "reassoc", "contract"}
    return _compile(function, no_cpython_wrapper=True, _nrt=False, pipeline_class=LinkOnly, fastmath=flags)


@vectorised
def least_of(a: np.float32, b: np.float32) -> np.float32:
    """`min`, in the one form that the compiler turns into a vector instruction."""
    return a if a < b else b


@vectorised
def greatest_of(a: np.float32, b: np.float32) -> np.float32:
    return a if a > b else b
