"""A cached kernel runs only while all that was compiled into it is unchanged."""

import importlib
import os
import subprocess
import sys

import pytest
from numba.core import config

from streamer.method.compiled import is_cached
from streamer.method.kernel_cache import _source, _warn_of_no_folder
from tests.support import ROOT

FILES = {
    "outer": """
from streamer.method.compiled import kernel
from stars import steps
from stars.constants import OFFSETS, Pair
from stars.middle import doubled

@kernel
def outer(x):
    return doubled(x) + steps.step(x) + OFFSETS[0] + Pair(10_000, 20_000).first
""",
    "middle": """
from streamer.method.compiled import kernel
from stars.constants import FACTOR

@kernel
def doubled(x):
    return FACTOR * x
""",
    "steps": "from streamer.method.compiled import inlined\nstep = inlined(lambda x: x + 100)",
    "constants": """
from collections import namedtuple
import numpy as np

FACTOR, OFFSETS, UNUSED = 2, np.array([1000]), 0
Pair = namedtuple("Pair", "first second")
""",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    (folder := tmp_path / "stars").mkdir()
    for name, text in FILES.items():
        (folder / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", "")
    return folder


def run_afresh():
    """As a new process would. Returns the kernel's result, and whether it came from the cache."""
    _source.cache_clear()
    for name in [name for name in sys.modules if name.partition(".")[0] == "stars"]:
        del sys.modules[name]
    module = importlib.import_module("stars.outer")
    promised, result = is_cached(module), module.outer(1)
    assert promised == bool(module.outer.stats.cache_hits)
    return result, promised


def test_a_change_in_another_file_compiles_a_kernel_again_if_it_bears_on_it(package):
    assert [run_afresh(), run_afresh()] == [(11_103, False), (11_103, True)]
    for name, old, new, expected in [
        ("constants", "]), 0", "]), 1", (11_103, True)),
        ("middle", "FACTOR * x", "FACTOR * x + 1", (11_104, False)),
        ("constants", "= 2,", "= 3,", (11_105, False)),
        ("steps", "100", "200", (11_205, False)),
        ("constants", "1000", "2000", (12_205, False)),
        ("constants", "first second", "second first", (22_205, False)),
    ]:
        file = package / f"{name}.py"
        file.write_text(file.read_text().replace(old, new))
        assert run_afresh() == expected, new


def test_kernels_run_where_no_folder_can_keep_them(package, monkeypatch, caplog):
    """A file in each folder's place stops root too, which permissions would not."""
    (blocked := package / "__pycache__").touch()
    monkeypatch.setenv("HOME", str(blocked))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    _warn_of_no_folder.cache_clear()
    assert run_afresh() == (11_103, False)
    assert caplog.text.count("set NUMBA_CACHE_DIR") == 1


def test_every_module_can_be_imported_with_no_home_and_no_folder_for_kernels():
    """numba's own `cache=True` fails there as it is applied."""
    paths = (path.relative_to(ROOT) for name in ("streamer", "consumers") for path in (ROOT / name).rglob("[!_]*.py"))
    script = "import " + ", ".join(".".join(path.with_suffix("").parts) for path in paths)
    nowhere = {"HOME": os.devnull, "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator", "NUMBA_CACHE_DIR": ""}
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=os.environ | nowhere, check=True)
