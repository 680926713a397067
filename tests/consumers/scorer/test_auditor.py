import re
import threading
from contextlib import closing

import pytest

from consumers.runtime.health import Health
from consumers.scorer import auditor as module
from consumers.scorer.scorer import Scorer
from consumers.scorer.settings import Auditing
from streamer.engine.audit import Audit
from streamer.method.paper.pairs import Pairs
from streamer.settings import Settings
from streamer.store.curve_store import CurveStore
from tests.curves import changed, messages, survey
from tests.support import ROOT, wait_until

STARS = survey(260, points=60)


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_LEAST_REST", 0)
    monkeypatch.setattr(module, "_LOOK_EVERY", 0)
    with closing(CurveStore(tmp_path / "stars.duckdb")) as store:
        yield lambda **auditing: Scorer(store, Settings(method="aligned"), Auditing(**auditing), Health())


def unaudited(scorer):
    return sum(population.unaudited for population in scorer.ranker.populations.values())


def audit_in_background(scorer):
    alerts = []
    wait_until(lambda: alerts.extend(scorer.score([]).changes.notices) or not unaudited(scorer), "an audit")
    while any(population.audit_adopted for population in scorer.ranker.populations.values()):
        alerts += scorer.score([]).changes.notices
    return [published.notice for published in alerts]


def test_an_audit_comes_when_enough_has_changed_and_shows_in_the_metrics(start):
    scorer = start(audit_after=0.2)
    scorer.score(messages(STARS[:200]))
    assert "confirmed" in {alert.status for alert in audit_in_background(scorer)}
    scorer.score(messages(STARS[200:240]))
    scorer.score([])
    assert not scorer.auditor.running
    scorer.score(messages(STARS[240:]))
    audit_in_background(scorer)
    labels = next(iter(scorer.ranker.populations))._asdict()
    for name in ("age_seconds", "duration_seconds", "agreement"):
        assert scorer.metrics.registry.get_sample_value(f"foldwatch_audit_{name}", labels) > 0


def test_a_small_change_is_audited_when_enough_time_has_passed(start):
    scorer = start(audit_interval=0.2)
    scorer.score(messages(STARS[:200]))
    audit_in_background(scorer)
    scorer.score(messages(STARS[200:201]))
    assert unaudited(scorer) == 1
    audit_in_background(scorer)


def test_with_no_share_of_the_cpu_only_the_closing_audit_runs(start):
    scorer = start(audit_cpu=0)
    scorer.score(messages(STARS))
    scorer.score([])
    assert not scorer.auditor.running
    scorer.close()
    assert not unaudited(scorer)


def test_scoring_goes_on_while_an_audit_runs(start, monkeypatch):
    release, run = threading.Event(), Audit.run
    monkeypatch.setattr(Audit, "run", lambda *arguments: release.wait(60) and run(*arguments))
    scorer = start()
    scorer.score(messages(STARS[:200]))
    scorer.score([])
    assert len(scorer.score(messages(STARS[200:])).scored) == 60
    assert scorer.auditor.running
    release.set()
    audit_in_background(scorer)


def test_an_audit_sleeps_off_what_it_used_beyond_its_share(monkeypatch):
    clock = {"cpu": 0.0, "wall": 0.0}

    class Work:
        def run(self, threads, pause):
            for _ in range(100):
                clock.update(cpu=clock["cpu"] + 0.01, wall=clock["wall"] + 0.01)
                pause()

    auditor = module.Auditor(Auditing(audit_cpu=0.2))
    fake_time = type("Time", (), {"monotonic": lambda: clock["wall"], "thread_time": lambda: clock["cpu"]})
    monkeypatch.setattr(module, "time", fake_time)
    monkeypatch.setattr(auditor._abandon, "wait", lambda seconds: clock.update(wall=clock["wall"] + seconds))
    assert auditor._run_gently(Work())[1] == pytest.approx(1 / 0.2, rel=0.01)


def test_the_manual_lists_exactly_the_metrics(start):
    scorer = start()
    scorer.metrics.watch_lag("curves", dict)
    families = [family for family in scorer.metrics.registry.collect() if family.name.startswith("foldwatch")]
    manual = (ROOT / "docs/reference/metrics.md").read_text(encoding="utf-8")
    cells = re.findall(r"^\| (`[a-z][^|]*)\|", manual, re.M)
    listed = [f"foldwatch_{name}" for cell in cells for name in re.findall(r"`(\w+)`", cell)]
    assert set(listed) == {family.name + "_total" * (family.type == "counter") for family in families}


@pytest.mark.parametrize(("megabytes", "computed"), [(1, 30), (0.01, 205)])
def test_an_audit_computes_only_new_pairs_if_memory_allows_and_finds_the_same(start, monkeypatch, megabytes, computed):
    scorer = start(audit_memory=megabytes)
    scorer.score(messages(STARS[:200]))
    audit_in_background(scorer)
    scorer.ranker.remove([curve.curve_id for curve in STARS[190:195]])
    replaced = [changed(new, object_id=old.object_id) for old, new in zip(STARS[::9], STARS[200:220], strict=False)]
    scorer.replay(messages(replaced + STARS[220:230]))
    (population,) = scorer.ranker.populations.values()
    full, rows = Audit(population).run(), []

    def strip(pairs, first, original=Pairs.strip):
        rows.append(len(made := original(pairs, first)))
        return made

    monkeypatch.setattr(Pairs, "strip", strip)
    audit_in_background(scorer)
    assert sum(rows) == computed
    assert population.rows.exact_score[population.members.living] == pytest.approx(full.exact_scores, abs=1e-6)
