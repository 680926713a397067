"""What `consumers/kafka/patches.py` relies on in kafka-python. The other tests here hold what the patches do."""

import hashlib
import inspect
import pkgutil
import re
from operator import attrgetter
from types import SimpleNamespace

import pytest

from consumers.kafka.clients import consumer, discard, producer
from tests.support import ROOT

# By patch: the library's functions that it replaces, wraps or works around, each with a digest of its source.
STUDIED = {
    "Network": {"net.compat.KafkaNetClient.__init__": "9d5a78ad", "net.compat.KafkaNetClient.close": "b787785b"},
    "_Selector": {"net.selector.NetworkSelector.run": "491eb51c"},
    "_Connections": {
        "net.manager.KafkaConnectionManager.get_connection": "e18f019d",
        "net.manager.KafkaConnectionManager._connect": "866ba191",
        "net.manager.KafkaConnectionManager._build_transport": "0362b0a7",
    },
    "_receive": {
        "net.transport.KafkaTCPTransport._sock_recv": "2594a6a6",
        "net.transport.KafkaSSLTransport._sock_recv": "0a592f23",
    },
    "keep_finished_joins": {
        "coordinator.base.BaseCoordinator.join_group_async": "f9b7d803",
        "coordinator.base.BaseCoordinator._do_join_and_sync_async": "3e4f55d9",
    },
    "follow_leaders": {"consumer.fetcher.Fetcher._fetch_offsets_by_times_async": "10523093"},
    "forget_late_answers": {"coordinator.consumer.ConsumerCoordinator.fetch_committed_offsets_async": "3647a86a"},
    "request_rejoin": {"coordinator.base.BaseCoordinator.request_rejoin": "ca6edacf"},
    "position": {"KafkaConsumer.position": "c1bc7a6a"},
    "discard": {"KafkaProducer.close": "431699b8", "producer.sender.Sender.force_close": "7963a0d2"},
    "TransactionSteps": {
        "KafkaProducer.init_transactions": "814c3b10",
        "KafkaProducer.send_offsets_to_transaction": "f41ed738",
        "KafkaProducer.commit_transaction": "e500bae4",
        "KafkaProducer.abort_transaction": "6bb46e02",
        "producer.transaction_manager.TransactionManager._supports_epoch_bump": "85b509f7",
    },
}
# By patch: the attributes that it reads on a client.
REACHED = {
    "keep_finished_joins": ["consumer._coordinator.state", "consumer._coordinator._generation"],
    "follow_leaders": ["consumer._fetcher._manager.cluster.request_update"],
    "forget_late_answers": ["consumer._coordinator._offset_fetch_futures"],
    "position": ["consumer._subscription.assignment"],
    "discard": ["producer._sender.join"],
    "TransactionSteps": ["producer._transaction_manager.last_error", "producer._sender.wakeup"],
}


def digest_of(name):
    try:
        source = inspect.getsource(pkgutil.resolve_name(f"kafka.{name}"))
    except (AttributeError, ImportError):
        return "gone"
    return hashlib.sha256(source.encode()).hexdigest()[:8]


@pytest.mark.parametrize("patch", STUDIED)
def test_the_library_is_as_the_patch_expects(patch):
    changed = {name: now for name, studied in STUDIED[patch].items() if (now := digest_of(name)) != studied}
    assert not changed, f"kafka-python has changed under `{patch}`: drop or mend that, and then record {changed}"


def test_the_clients_have_what_the_patches_reach_for(kafka):
    with consumer(kafka.cluster, group_id=kafka.group) as reader:
        clients = SimpleNamespace(consumer=reader, producer=producer(kafka.cluster, transactional_id=kafka.group))
        for patch, paths in REACHED.items():
            for path in paths:
                try:
                    attrgetter(path)(clients)
                except AttributeError:
                    pytest.fail(f"`{patch}` needs {path}, which kafka-python no longer has")
        discard(clients.producer)


def test_no_other_module_reaches_into_the_library():
    reaching = [
        f"{path.name}: {found[0]}"
        for path in sorted(set(ROOT.glob("consumers/**/*.py")) - {ROOT / "consumers/kafka/patches.py"})
        if "from kafka" in (source := path.read_text(encoding="utf-8"))
        for found in re.finditer(r"(?<!self)\._(?!replace|asdict|fields|make)[a-z]\w*", source)
    ]
    assert reaching == []
