"""A lost disk, lost topics, and several processes on one history."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest

from consumers.cli import main
from consumers.fold import changelog, service
from consumers.fold.settings import Share
from consumers.fold.share import claim_share
from consumers.kafka.clients import AccessDenied, admin
from streamer.errors import FoldwatchError
from streamer.store.history import History
from tests.alert_support import DEC, RA, detection, ztf_alert
from tests.consumers.fold.conftest import metric, running
from tests.support import wait_until


def night(site, number, nights, star="ZTF1"):
    """Send alerts to a topic of their own. Later runs read another, as if the survey had deleted this one."""
    site.topic = f"{site.kafka.group}.survey{number}"
    site.send(*(ztf_alert(star, [detection(2_460_000.7 + night, 15 + night / 100)]) for night in nights))


def test_a_lost_disk_costs_no_point_even_of_a_curve_that_was_never_published(site):
    night(site, 1, [0, 1])
    site.fold(min_points=5, changelog=False)  # the next run copies these
    night(site, 2, [2, 3])
    site.fold(min_points=5)
    assert site.curves() == []
    shutil.rmtree(site.state)
    site.kafka.send(site.kafka.topics.changelog, [(None, b"junk")])
    site.write_catalog([("V1", "RRc", 0.3, RA, DEC)])
    night(site, 3, [4])
    site.fold(min_points=5)
    (curve,) = site.curves()
    assert (curve.var_class, curve.mag) == ("RRc", pytest.approx([15, 15.01, 15.02, 15.03, 15.04], abs=1e-5))


def test_a_backup_of_a_running_fold_and_the_changelog_since_make_a_whole_history(site, caplog):
    backup = site.folder / "backup"
    night(site, 1, [0, 1, 2])
    with running(site, caplog, changelog=False) as get:
        wait_until(lambda: metric(get, "points_total", outcome="added") == 3, "the points")
        assert main(["backup", "--state", str(site.state), "--out", str(backup)]) == 0
    shutil.rmtree(site.state)
    night(site, 2, [3])
    site.fold()
    shutil.rmtree(site.state)
    assert main(["restore", str(backup), "--state", str(site.state)]) == 0
    site.topic = f"{site.kafka.group}.survey1"
    assert "0 matched" in site.fold()
    assert len(site.curves()[-1].mag) == 4


def delete(site, *topics):
    with admin(site.kafka.cluster) as client:
        ids = {topic["name"]: topic["topic_id"] for topic in client.describe_topics(list(topics))}
        client.delete_topics(list(topics))
        wait_until(lambda: all(t["topic_id"] != ids[t["name"]] for t in client.describe_topics(list(topics))), "that")


@pytest.mark.parametrize("from_release", [False, True])
def test_a_curves_topic_that_was_made_anew_gets_its_curves_again(site, from_release):
    night(site, 1, [0, 1, 2])
    site.fold()
    for deleted in (False, True):
        if from_release:  # which did not note the topic's id
            with closing(History(site.state)) as history:
                history.set_fact("curves written", "")
        if deleted:
            delete(site, site.kafka.topics.curves_topic)
        assert site.fold().endswith(f"curves published: {int(deleted)}")
        assert [len(curve.mag) for curve in site.curves()] == [3]


@pytest.mark.parametrize("look_every", [0.1, 3600], ids=["seen by looking", "seen by a send that fails"])
def test_topics_that_are_deleted_under_a_running_fold_are_made_again_and_refilled(
    site, caplog, monkeypatch, look_every
):
    monkeypatch.setattr(service, "LOOK_EVERY", look_every)
    topics, cluster = site.kafka.topics, replace(site.kafka.cluster, broker_timeout=3)
    site.write_catalog([(star, "RRab", 0.5, None, None) for star in ("ZTF1", "ZTF2")])
    night(site, 1, [0, 1, 2])
    with running(site, caplog, cluster=cluster) as get:
        wait_until(lambda: metric(get, "curves_total"), "the first curve")
        delete(site, topics.curves_topic, topics.changelog, topics.streams)
        night(site, 1, [0, 1, 2, 3], "ZTF2")
        wait_until(lambda: metric(get, "curves_total") >= 3 and not metric(get, "waiting_curves"), "both curves")
        wait_until(lambda: metric(get, "points_total", outcome="added") == 7 and get("/readyz").is_success, "the end")
    site.fold()
    assert {curve.object_id: len(curve.mag) for curve in site.curves()} == {"ZTF1": 3, "ZTF2": 4}
    shutil.rmtree(site.state)
    night(site, 2, [4])
    site.fold()
    assert "recovered 7 points" in caplog.text


def test_a_cluster_that_refuses_the_changelog_is_no_reason_to_stop(site, caplog, monkeypatch):
    def refuse(*_):
        raise AccessDenied("Kafka says no")

    monkeypatch.setattr(changelog, "ensure_topics", refuse)
    night(site, 1, [0, 1, 2])
    assert site.fold().endswith("curves published: 1")
    assert "Kafka says no. Going on with no changelog" in caplog.text


@pytest.mark.parametrize("at_once", [1, 2])
def test_two_processes_read_each_message_once_into_whole_curves(site, at_once):
    stars = [f"ZTF{k}" for k in range(6)]
    site.write_catalog([(star, "RRab", 0.5, RA, DEC) for star in stars])
    alerts = [ztf_alert(star, [detection(2_460_000.7 + night)]) for star in stars for night in range(10)]
    site.kafka.send(site.topic, [(b"%d" % k, alert) for k, alert in enumerate(alerts)])
    with ThreadPoolExecutor(at_once) as pool:
        summaries = list(pool.map(lambda share: site.fold(share=share), ["1/2", "2/2"]))
    matched = [int(summary.split()[1]) for summary in summaries]
    assert (sum(matched), min(matched) > 0) == (60, True)
    assert {curve.object_id: len(curve.mag) for curve in site.curves()} == dict.fromkeys(stars, 10)


@pytest.mark.parametrize("other", [Share(1, 2), Share(1, 1), Share(3, 3)])
def test_shares_that_may_overlap_are_refused(tmp_path, other):
    with (
        claim_share(tmp_path, Share(1, 2), ["a", "b"]),
        claim_share(tmp_path, Share(2, 2), ["a", "b"]),
        claim_share(tmp_path, Share(1, 2), ["another broker's"]),
        pytest.raises(FoldwatchError, match="another process is using"),
        claim_share(tmp_path, other, ["b"]),
    ):
        pass
    with claim_share(tmp_path, other, ["b"]):
        pass
