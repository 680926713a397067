"""What the tests' processes would otherwise each compile or fetch for themselves, beyond the demo's own warm-up."""

from contextlib import closing, suppress

import pytest

from consumers.fold.precompile import precompile
from tests import class_archive
from tests.kafka_support import local_broker
from tests.release.trees import released

if __name__ == "__main__":
    with suppress(pytest.skip.Exception), closing(local_broker()) as broker:
        class_archive.make(broker)
    with suppress(pytest.skip.Exception):
        released().python("-m", "consumers.demo.warm_up")
    precompile()
