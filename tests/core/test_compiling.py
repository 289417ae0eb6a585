import errno
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = """
from spatialsmr.core.compiling import compiled

@compiled(fastmath=True)
def doubled(values):
    return 2 * values
"""


def hits_and_misses(path):
    spec = importlib.util.spec_from_file_location("spatialsmr", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    assert module.doubled(np.ones(2)).tolist() == [2, 2]
    return len(module.doubled.stats.cache_hits), len(module.doubled.stats.cache_misses)


def test_a_cache_that_cannot_be_read_or_written_only_costs_time(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path))
    path = tmp_path / "kernel.py"
    path.write_text(SOURCE)
    assert [hits_and_misses(path) for _ in range(2)] == [(0, 1), (1, 0)]
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes().replace(b"numba.core.types", b"numba.gone.types"))
    assert [hits_and_misses(path) for _ in range(2)] == [(0, 1), (1, 0)]

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    index.unlink()
    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert hits_and_misses(path) == (0, 1)


CALLBACK = """
from spatialsmr.core.compiling import compiled_callback

def tripled(value):
    return 3 * value

assert compiled_callback(tripled, "float64(float64)", cache=True).ctypes(2) == 6
"""
BY_ANOTHER_LIBRARY = """
from numba import njit
from spatialsmr.core.compiling import checked_caches

def tripled(value):
    return 3 * value

with checked_caches():
    assert njit(cache=True)(tripled)(2.0) == 6
"""
OURS = SOURCE + "import numpy\nassert doubled(numpy.ones(2)).tolist() == [2, 2]"


@pytest.mark.parametrize("source", [OURS, CALLBACK, BY_ANOTHER_LIBRARY], ids=["ours", "callback", "another's"])
def test_damaged_machine_code_is_compiled_again(tmp_path, source):
    (tmp_path / "kernel.py").write_text(source)

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(Path(__file__).parents[2])}
        return subprocess.run([sys.executable, tmp_path / "kernel.py"], env=environment).returncode

    assert run() == 0
    (code,) = tmp_path.rglob("*.nbc")
    content = code.read_bytes()
    start = content.index(b"\x7fELF") + 64 if b"\x7fELF" in content else 200
    code.write_bytes(damaged := content[:start] + bytes(512) + content[start + 512 :])
    assert run() == 0
    assert code.read_bytes() != damaged
