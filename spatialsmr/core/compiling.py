"""The one way to compile with Numba: with a cache that loads quickly, is checked, and can never stop a run."""

import functools
import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import caching, sigutils
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.ccallback import CFunc
from numba.core.environment import Environment
from numba.core.runtime import rtsys


class _CheckedFiles(IndexDataCacheFile):
    """Each file ends in a checksum of its name and content, since damaged machine code would crash or miscalculate.

    Pickle ignores what follows its data, so Numba itself can still read them.
    """

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[Any]:
        with super()._open_for_write(filepath) as file:
            yield file
            file.flush()
            file.write(_checksum(filepath, Path(file.name).read_bytes()))

    def _load_index(self) -> dict:
        return super()._load_index() if _intact(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        content = _intact(self._data_path(name))
        return pickle.loads(content) if content else None


def _checksum(path: str, content: bytes) -> bytes:
    return hashlib.sha256(Path(path).name.encode() + content).digest()


def _intact(path: str) -> bytes | None:
    try:
        content = Path(path).read_bytes()
    except OSError:
        return None
    size = hashlib.sha256().digest_size
    return content if content[-size:] == _checksum(path, content[:-size]) else None


@contextmanager
def checked_caches() -> Iterator[None]:
    """Check the cache of every function that is given one inside the block, such as those that PyTensor makes."""
    usual, caching.IndexDataCacheFile = caching.IndexDataCacheFile, _CheckedFiles
    try:
        yield
    finally:
        caching.IndexDataCacheFile = usual


class _Contents(CompileResultCacheImpl):
    def reduce(self, result: Any) -> Any:
        """Leave out the callees' environments. Only object mode reads them, and loading them imports 0.2 s of Numba."""
        *rest, last = whole = super().reduce(result)
        is_known = isinstance(last, tuple) and all(isinstance(each, Environment) for each in last)
        return (*rest, ()) if is_known else whole


class _Cache(FunctionCache):
    _impl_class, quick = _Contents, True

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self.quick:
            # Numba would first import its whole compiler, which takes 0.3 s; compiled code needs only its memory
            # manager. These parts of Numba are not public, so any failure goes the usual way.
            with suppress(Exception):
                rtsys.initialize(context)
                return self._load_overload(signature, context)
        try:
            return super().load_overload(signature, context)
        except Exception:  # damaged, or left by a release whose classes have since moved
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk costs only time
            super().save_overload(signature, data)


def compiled(function: Callable[..., Any] | None = None, *, linear_algebra: bool = False, **options: Any) -> Any:
    """``njit`` with a cache, no GIL, and division as in NumPy. Code that calls BLAS must say ``linear_algebra``."""
    if function is None:
        return functools.partial(compiled, linear_algebra=linear_algebra, **options)
    dispatcher = njit(**{"nogil": True, "error_model": "numpy"} | options)(function)
    if hasattr(dispatcher, "_cache"):  # not so if NUMBA_DISABLE_JIT is set
        dispatcher._cache = _Cache(function)
        dispatcher._cache.quick = not linear_algebra
    return dispatcher


def compiled_callback(function: Callable[..., Any], signature: Any, *, cache: bool, **options: Any) -> Any:
    """``cfunc``, with the same cache."""
    callback: Any = CFunc(function, sigutils.normalize_signature(signature), locals={}, options=options)
    if cache:
        callback._cache = _Cache(function)
    callback.compile()
    return callback
