"""Kafka's jars: pinned in `jars.txt`, fetched once, and checked each time they are used."""

import hashlib
import logging
import os
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path

from filelock import FileLock

from consumers.broker import KafkaUnavailable
from consumers.broker.maven import Jar, download

log = logging.getLogger(__name__)


def pinned_jars() -> list[Jar]:
    lines = Path(__file__).with_name("jars.txt").read_text().splitlines()
    return [Jar(*line.replace(":", " ").split()) for line in lines if not line.startswith("#")]


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "foldwatch" / "jars"


def obtain(jars: Sequence[Jar]) -> list[Path]:
    """The jars' files in the cache, after fetching those that are missing or damaged."""
    try:
        cache = cache_folder()
        if _lacking(jars, cache):
            cache.mkdir(parents=True, exist_ok=True)
            with FileLock(cache / "lock"):
                if lacking := _lacking(jars, cache):  # a parallel run may have fetched them meanwhile
                    _fetch(lacking, cache)
    except (OSError, RuntimeError) as error:  # RuntimeError: the user has no home
        raise KafkaUnavailable(f"cannot keep Kafka's jars in the cache (XDG_CACHE_HOME moves it): {error}") from None
    return [cache / jar.file_name for jar in jars]


def _fetch(jars: Sequence[Jar], cache: Path) -> None:
    with tempfile.TemporaryDirectory(dir=cache) as name:
        folder = Path(name)
        # Delayed, so that a machine with no network gets one line and not two.
        notice = threading.Timer(6, log.info, ["fetching Apache Kafka, about 45 MB; this happens once"])
        notice.start()
        try:
            download(jars, folder)
        finally:
            notice.cancel()
        if wrong := _lacking(jars, folder):
            raise KafkaUnavailable(f"{wrong[0].file_name}, as the Maven repository gave it, lacks the pinned SHA-256")
        for jar in jars:
            (folder / jar.file_name).replace(cache / jar.file_name)


def _lacking(jars: Sequence[Jar], folder: Path) -> list[Jar]:
    return [jar for jar in jars if _sha256(folder / jar.file_name) != jar.sha256]


def _sha256(file: Path) -> str | None:
    return hashlib.sha256(file.read_bytes()).hexdigest() if file.is_file() else None
