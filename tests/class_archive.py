"""Kafka's classes as Java holds them once loaded. Each of the tests' many brokers starts from them in half the time.

Java passes over an archive that was made by another version or from other jars.
"""

from contextlib import contextmanager

import pytest

from tests.support import ROOT

_ARCHIVE = ROOT / ".pytest_cache" / "kafka.jsa"


def make(broker):
    """From a broker that has yet to start."""
    if not _ARCHIVE.exists():
        _ARCHIVE.parent.mkdir(exist_ok=True)
        draft = _ARCHIVE.with_suffix(".draft")
        with _java_option("ArchiveClassesAtExit", draft):
            broker.start()
            broker.stop()
        if draft.exists():
            draft.replace(_ARCHIVE)


def used():
    return _java_option("SharedArchiveFile", _ARCHIVE)


@contextmanager
def _java_option(name, path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JDK_JAVA_OPTIONS", f'"-XX:{name}={path}"', prepend=" ")
        yield
