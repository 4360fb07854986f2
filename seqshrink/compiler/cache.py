"""numba's cache on disk, made safe: whatever goes wrong with it costs a compilation.

numba alone raises on a damaged or unwritable file, runs machine code that it has not checked, and
notices an edit only in the kernel's own file.
"""

from __future__ import annotations

import hashlib
import pickle
from contextlib import suppress
from typing import Any

from llvmlite.binding import address_of_symbol
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from seqshrink.compiler import Kernel
from seqshrink.compiler.fingerprint import fingerprint

FORMAT = 2  # of an entry


class _SealedFiles(IndexDataCacheFile):
    """Each entry holds a checksum, and its own key: two writers at once can mix up the index."""

    def __init__(self, folder: str, name: str, stamp: str) -> None:
        super().__init__(folder, name, stamp)
        self.stamp = stamp

    def save(self, key: Any, data: Any) -> None:
        payload = dumps((self.stamp, key, data))
        entry = hashlib.sha256(payload).digest(), payload
        try:
            super().save(key, entry)
        except Exception:  # a damaged index is replaced, so that only one run pays for it
            self.flush()
            super().save(key, entry)

    def load(self, key: Any) -> Any:
        checksum, payload = super().load(key) or (None, b"")
        if checksum != hashlib.sha256(payload).digest():
            return None
        stamp, saved_key, data = pickle.loads(payload)
        return data if (stamp, saved_key) == (self.stamp, key) else None


class _ForgivingCache(FunctionCache):
    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel.py_func)
        name = self._impl.filename_base
        self._cache_file = _SealedFiles(self.cache_path, name, f"{FORMAT} {fingerprint(kernel)}")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first import its whole compiler, which takes longer than all the rest."""
        with suppress(Exception):  # unpickling damaged bytes can raise anything
            entry = self._cache_file.load(self._index_key(sig, target_context.codegen()))
            if entry is not None:
                symbols, code = entry
                if not all(map(address_of_symbol, symbols)):
                    rtsys.initialize(target_context)
                if not all(map(address_of_symbol, symbols)):
                    target_context.refresh()
                return self._impl.rebuild(target_context, code)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            if self._impl.check_cachable(data):
                self._impl.locator.ensure_cache_path()
                entry = _outside_symbols(data.library._final_module), self._impl.reduce(data)
                self._cache_file.save(self._index_key(sig, data.codegen), entry)


def _outside_symbols(module: Any) -> list[str]:
    """What the machine code needs to find in the process."""
    names = [
        item.name for item in (*module.functions, *module.global_variables) if item.is_declaration
    ]
    return [name for name in names if not name.startswith("llvm.")]


def attach_cache(dispatcher: Any, kernel: Kernel) -> Any:
    """Give the kernel's dispatcher a cache, unless there is nowhere to keep one."""
    with suppress(Exception):
        dispatcher._cache = _ForgivingCache(kernel)
    return dispatcher
