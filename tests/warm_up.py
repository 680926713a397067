"""What the tests' processes would otherwise each compile or fetch for themselves, beyond the demo's own warm-up."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest

from consumers.fold.precompile import precompile
from tests import class_archive
from tests.kafka_support import local_broker
from tests.release.trees import RELEASES, released


def archive_classes():
    with suppress(pytest.skip.Exception), closing(local_broker()) as broker:
        class_archive.make(broker)


def compile_release(commit):
    with suppress(pytest.skip.Exception):
        released(commit).python("-m", "consumers.demo.warm_up")


if __name__ == "__main__":
    with ThreadPoolExecutor() as pool:
        compiling = pool.map(compile_release, RELEASES)
        archive_classes()
        precompile()
        list(compiling)
