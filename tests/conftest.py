import os

import pytest

from tests import class_archive

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does, and before numpy is imported

_SLOWEST_FIRST = ("tests/faults", "tests/release", "tests/consumers/scorer", "tests/test_packaging", "tests/consumers")


def pytest_collection_modifyitems(items):
    """Parallel workers then end together, on the many short files. Each file's tests keep their order."""
    items.sort(key=lambda item: [not item.nodeid.startswith(start) for start in _SLOWEST_FIRST])


@pytest.fixture(scope="session", autouse=True)
def _no_inherited_settings():
    """The developer's own settings must not steer a test, least of all to a real cluster."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("FOLDWATCH_")]:
            patch.delenv(name)
        yield


@pytest.fixture(scope="session", autouse=True)
def _archived_classes():
    with class_archive.used():
        yield


@pytest.fixture(scope="session")
def broker():
    """One Apache Kafka for all tests. A test that stops or freezes a broker starts its own."""
    from tests.kafka_support import STEADY, local_broker

    with local_broker(properties=STEADY) as running:
        yield running


@pytest.fixture
def kafka(broker):
    from tests.kafka_support import Kafka

    return Kafka(broker)
