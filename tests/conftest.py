import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def _no_inherited_settings():
    """The developer's own settings must not steer a test, least of all to a real cluster."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("FOLDWATCH_")]:
            patch.delenv(name)
        yield


@pytest.fixture(scope="session")
def broker():
    """One Apache Kafka for all tests. A test that stops or freezes a broker starts its own."""
    from tests.kafka_support import local_broker

    with local_broker() as running:
        yield running


@pytest.fixture
def kafka(broker):
    from tests.kafka_support import Kafka

    return Kafka(broker)
