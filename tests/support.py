"""What many tests need: the survey data, outside programs and the command line."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("SURVEY_DATA", ROOT.parent / "shared" / "data"))
FOLDWATCH = [sys.executable, "-m", "consumers"]


def survey_data(name):
    """A file or folder of real survey data, which is read in place."""
    if not (DATA / name).exists():
        pytest.skip(f"the survey data has no {name}; SURVEY_DATA names its folder")
    return DATA / name


def unavailable(reason):
    """Skip for want of an outside program, or fail where all of them are promised."""
    if os.environ.get("REQUIRE_TOOLS"):
        pytest.fail(reason)
    pytest.skip(reason)


def not_quick():
    """Whatever starts a server or a browser calls this, and so `make quick` leaves its tests out."""
    if os.environ.get("QUICK"):
        pytest.skip("it needs a server or a browser")


def program(name):
    if name in ("chromium", "firefox-esr", "prometheus", "mvn") or name.endswith("nginx"):
        not_quick()
    return shutil.which(name) or unavailable(f"{name} is not installed")


def foldwatch(*arguments, expect=0, timeout=240, **options):
    """Run the command to its end, and check its exit status."""
    command = [*FOLDWATCH, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == expect, done.stderr
    return done


def wait_until(condition, what, timeout=90, most_pause=0.5):
    """It looks less and less often, since looking takes a core from what it waits for."""
    start = time.monotonic()
    while not (result := condition()):
        waited = time.monotonic() - start
        assert waited < timeout, f"gave up waiting for {what}"
        time.sleep(min(0.05 + waited / 10, most_pause))
    return result


def schema(name):
    """The validator of one of the published JSON Schemas."""
    import jsonschema

    return jsonschema.Draft202012Validator(json.loads((ROOT / "schemas" / f"{name}.json").read_text(encoding="utf-8")))
