"""Foldwatch as it is installed: from a wheel and from a git URL, away from the checkout."""

import csv
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from consumers.demo.warm_up import warm_up
from streamer.messages.curves import encode_curve
from streamer.simulation import simulate
from tests.kafka_support import local_broker
from tests.support import ROOT, program

PACKAGES = ("consumers", "streamer")
SAME_LIBRARY = "import foldwatch, streamer; assert foldwatch.rank is streamer.rank"


def run(*command, cwd, **env):
    inherited = {name: value for name, value in os.environ.items() if not re.match("PYTHON|GIT_|NUMBA_", name)}
    done = subprocess.run(command, cwd=cwd, env=inherited | env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The checkout as it would be committed, in a repository of its own."""
    folder, git = tmp_path_factory.mktemp("repository"), program("git")
    run(git, "init", "--quiet", cwd=folder)
    run(git, f"--git-dir={folder}/.git", f"--work-tree={ROOT}", "add", *PACKAGES, "*.toml", "*.md", "LICENSE", cwd=ROOT)
    author = "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"
    run(git, *author, "commit", "--quiet", "--no-verify", "--message=test", cwd=folder)
    run(git, "checkout", "--quiet", ".", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    """Built from the source distribution, so that one is tested too."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, cwd=repository)
    (built,) = folder.glob("*.whl")
    return built


def install(requirement, folder):
    """Make an environment that borrows this one's dependencies, and return its `bin` and `site-packages`."""
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    # The .pth files of a folder that is named in one are not read, and so the editable install stays hidden.
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    flags = "--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed", "--no-cache-dir"
    run(folder / "bin" / "python", "-m", "pip", "install", *flags, requirement, cwd=folder)
    return folder / "bin", site


def lend_kernels(site):
    """Spare the copy its compiling. numba takes a cached kernel only for the very source that it was made from."""
    warm_up()
    for package in PACKAGES:
        for cached in (ROOT / package).rglob("__pycache__/*.nb[ic]"):
            if (target := site / cached.relative_to(ROOT)).parents[1].is_dir():
                target.parent.mkdir(exist_ok=True)
                shutil.copy(cached, target)


def test_the_wheel_holds_every_file_of_the_packages_and_no_other(wheel, repository):
    tracked = set(run("git", "ls-files", *PACKAGES, cwd=repository).stdout.splitlines())
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    metadata = {name for name in names if ".dist-info/" in name}
    assert names - metadata == tracked - {"streamer/alias.py", "streamer/alias.typed"} | {
        "foldwatch/__init__.py",
        "foldwatch/py.typed",
    }
    assert {".html", ".css", ".js", ".txt", ".typed"} <= {Path(name).suffix for name in tracked}
    assert any(name.endswith("LICENSE") for name in metadata)


def test_an_editable_install_has_the_library_under_both_names(repository, tmp_path):
    programs, _ = install(f"--editable={repository}", tmp_path / "env")
    run(programs / "python", "-c", SAME_LIBRARY, cwd=tmp_path)


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_scans_and_runs_the_demo(origin, wheel, repository, tmp_path):
    local_broker().close()  # skips where there is no Kafka
    programs, site = install(wheel if origin == "wheel" else f"git+{repository.as_uri()}", tmp_path / "env")
    run(programs / "python", "-c", SAME_LIBRARY, cwd=tmp_path)
    lend_kernels(site)
    (tmp_path / "stars.jsonl").write_bytes(b"\n".join(encode_curve(star.curve) for star in simulate(400, points=100)))

    # With PYTHONVERBOSE, Python names the file of each module that it loads.
    scan = run(programs / "foldwatch", "scan", "stars.jsonl", "--out", "ranking.csv", cwd=tmp_path, PYTHONVERBOSE="1")
    loaded = re.findall(r"^# code object from '?(.*)/(?:consumers|streamer)/", scan.stderr, re.MULTILINE)
    assert set(loaded) == {str(site)}
    with (tmp_path / "ranking.csv").open() as file:
        flags = [row["flagged"] for row in csv.DictReader(file)]
    assert len(flags) == 400
    assert 15 <= flags.count("true") <= 20

    stars = ["--stars", "400"] if origin == "wheel" else ["stars.jsonl"]
    demo = run(programs / "foldwatch", "demo", *stars, "--rate", "1000", cwd=tmp_path)
    assert "Starting Apache Kafka" in demo.stderr
    assert "Curves scored: 400\n" in demo.stderr
    assert ("planted" in demo.stdout) == (origin == "wheel")
    assert re.search(r"1\. SIM-\d+", demo.stdout)
    assert "<svg" in (tmp_path / "foldwatch-demo.html").read_text()
