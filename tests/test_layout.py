"""The directions in which the packages may import each other."""

import ast
import subprocess
import sys

import pytest

from consumers.cli import COMMANDS
from tests.support import ROOT


def imports_of(folder):
    found = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                found.add(node.module)
    assert found
    return found


def test_the_library_knows_nothing_of_the_programs_of_kafka_or_of_processes():
    roots = {name.split(".")[0] for name in imports_of("streamer")}
    assert not roots & {"consumers", "kafka", "subprocess", "multiprocessing"}


def test_the_method_imports_nothing_of_ours_but_the_curve_types():
    ours = {name for name in imports_of("streamer/method") if name.startswith("streamer")}
    assert {name for name in ours if not name.startswith("streamer.method")} <= {"streamer.curve", "streamer.errors"}


@pytest.mark.parametrize("command", COMMANDS)
def test_help_imports_nothing_heavy(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "consumers", command, "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True, cwd=ROOT)
    assert f"usage: foldwatch {command}" in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"numpy", "kafka", "duckdb", "pyarrow", "rich"}
