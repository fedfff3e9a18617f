"""Kernels are compiled once, and the cache never gives one the machine code of another."""

import gc
import importlib
import inspect
import itertools
import os
import re
import shutil
import subprocess
import sys
import types

import pytest
from numba.core import caching, dispatcher, serialize
from numba.core.codegen import JITCPUCodegen

from ofdma_env.numerics import jit, kernel_cache


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import a kernel as a new process would. It multiplies by a factor, through a helper in another file."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    head = "from ofdma_env.numerics.jit import inline, kernel\n"
    (tmp_path / "caller.py").write_text(
        f"{head}from callee import scale\n@kernel\ndef times(x):\n    return scale(x)\n"
    )

    def forget():
        kernel_cache.source_digest.cache_clear()
        for name in ("caller", "callee"):
            sys.modules.pop(name, None)

    def load(factor=2):
        forget()
        (tmp_path / "callee.py").write_text(f"{head}@inline\ndef scale(x):\n    return {factor} * x\n")
        importlib.invalidate_caches()
        return importlib.import_module("caller").times

    yield load
    forget()


def from_the_cache(times):
    assert times(21) == 42
    return bool(times.stats.cache_hits)


def test_two_processes_may_save_one_kernel_for_different_types_in_any_order(load, tmp_path, monkeypatch):
    writes = []
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", lambda *paths: writes.append(paths))  # so neither sees the other's files
        assert (load()(21), load()(0.25)) == (42, 0.5)
    assert len(writes) >= 2
    answers, misses = set(), 0
    for order in itertools.permutations(writes):
        for written, target in order:
            shutil.copy(written, target)
        whole, real = load(), load()
        answers.add((whole(21), real(0.25)))
        misses += len(whole.stats.cache_misses + real.stats.cache_misses)
    assert (answers, misses) == ({(42, 0.5)}, 0)


def test_an_edit_to_a_callee_replaces_the_machine_code(load, tmp_path):
    assert [load(factor)(21) for factor in (2, 3, 2)] == [42, 63, 42]
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


def test_an_edit_to_a_curve_that_is_passed_in_compiles_again(tmp_path, monkeypatch):
    def first(curve):
        return curve.slope

    def hits(comment):
        file.write_text(f"import collections\nLine = collections.namedtuple('Line', 'slope')  # {comment}")
        kernel_cache.source_digest.cache_clear()
        compiled = jit.kernel(first)
        assert compiled(importlib.import_module("a_curve").Line(2)) == 2
        return bool(compiled.stats.cache_hits)

    file = tmp_path / "a_curve.py"
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    assert [hits("old"), hits("old"), hits("new")] == [False, True, False]


def test_two_processors_that_share_a_folder_each_keep_their_own_code(load, monkeypatch):
    def on(processor):
        monkeypatch.setattr(JITCPUCodegen, "magic_tuple", lambda _: (processor,))
        return from_the_cache(load())

    assert [on("old"), on("new"), on("old"), on("new")] == [False, False, True, True]


def test_another_numba_compiles_again(load, monkeypatch):
    assert [from_the_cache(load()), from_the_cache(load())] == [False, True]
    monkeypatch.setattr("numba.__version__", "99.0")
    assert not from_the_cache(load())


@pytest.mark.parametrize("kept", [0, 0.02, 0.5, 0.99])
def test_a_cache_file_that_was_cut_short_is_compiled_again(load, tmp_path, kept):
    assert not from_the_cache(load())
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    assert [from_the_cache(load()), from_the_cache(load())] == [False, True]


def rewritten(*changes):
    """A Numba whose caching module has these changes to its source."""

    def change(monkeypatch):
        source, module = inspect.getsource(caching), types.ModuleType(caching.__name__)
        for old, new in changes:
            source, count = re.subn(old, new, source)
            assert count, f"this Numba has no {old}"
        exec(source, vars(module))
        monkeypatch.setitem(sys.modules, caching.__name__, module)
        monkeypatch.setattr(dispatcher, "FunctionCache", getattr(module, "FunctionCache", None) or module.Renamed)

    return change


def rename_the_dispatchers_cache(monkeypatch):
    for member in vars(dispatcher.Dispatcher).values():
        if inspect.isfunction(function := getattr(member, "fget", member)):
            names = tuple("_kept" if name == "_cache" else name for name in function.__code__.co_names)
            monkeypatch.setattr(function, "__code__", function.__code__.replace(co_names=names))


def move_dumps(monkeypatch):
    moved = types.ModuleType(serialize.__name__)
    vars(moved).update({name: value for name, value in vars(serialize).items() if name != "dumps"})
    monkeypatch.setitem(sys.modules, serialize.__name__, moved)


# Each change, and whether it leaves us to Numba's own files.
CHANGES = {
    "an import": (move_dumps, True),
    "the dispatcher's attribute": (rename_the_dispatchers_cache, True),
    "the cache's attribute": (rewritten((r"\._cache_file\b", "._store")), True),
    "the files' attribute": (rewritten((r"\._source_stamp\b", "._stamp")), True),
    "a method": (rewritten((r"(def |_cache_file\.)load\(", r"\1fetch(")), True),
    "a signature": (rewritten((r"save\(self, key,", "save(self, key, why,"), (r"save\(key,", "save(key, 0,")), True),
    "the classes": (rewritten((r"\bFunctionCache\b", "Renamed"), ("IndexDataCacheFile", "Files")), False),
    "other methods": (rewritten((r"\b(_index_key|_load_data|_save_data|_data_name|_dump)\b", r"\1_2")), False),
    "the key": (rewritten((r"return \(sig, codegen", "return (1, sig, codegen")), False),
}


@pytest.mark.parametrize(("change", "falls_back"), CHANGES.values(), ids=CHANGES)
def test_kernels_are_still_cached_when_numba_changes_its_private_names(load, tmp_path, monkeypatch, change, falls_back):
    change(monkeypatch)
    assert [from_the_cache(load()), from_the_cache(load())] == [False, True]
    assert any(tmp_path.rglob("*.nbi")) == falls_back  # only Numba's own cache has an index
    assert load(3)(21) == 63


def test_a_folder_that_fills_up_only_costs_the_cache(load, tmp_path, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert not from_the_cache(load())
    assert not any(path.is_file() for path in (tmp_path / "cache").rglob("*"))


def test_compiling_leaves_the_garbage_collector_as_it_was():
    def twice(x):
        return 2 * x

    try:
        for was_on in (False, True):
            gc.enable() if was_on else gc.disable()
            assert (jit.kernel(twice)(21), gc.isenabled()) == (42, was_on)
    finally:
        gc.enable()


def test_the_solvers_run_without_the_compiler():
    code = "from ofdma_baselines import solve_downlink; print(solve_downlink([[3, 1], [1, 3]], [1, 1], 2).value)"
    out = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert float(out) == pytest.approx(4)
