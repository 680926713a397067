"""The deployment without its containers: Prometheus scrapes the demo, and the other services on the demo's Kafka.

They are set up by the files of deploy/. Only addresses, folders and the scrape interval are changed.
"""

import itertools
import json
import math
import os
import re
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager
from functools import partial
from types import SimpleNamespace

import httpx
import pytest
import yaml

from consumers.broker.ports import reserved_port
from consumers.kafka.feeder import feed
from consumers.kafka.settings import Cluster, Topics
from consumers.kafka.verdicts import publish_verdicts, standing_verdicts
from streamer.messages.verdicts import Verdict
from streamer.simulation import simulate
from tests.alert_support import DEC, RA, detection, ztf_alert
from tests.deploy.files import (
    DASHBOARD,
    DEPLOY,
    PANELS,
    RULES,
    SERVICES,
    image_settings,
    instructions,
    kafka_properties,
    load,
)
from tests.event_support import NOW, star, until
from tests.kafka_support import Kafka, local_broker
from tests.notify_support import Hook
from tests.support import FOLDWATCH, program, wait_until

QUERIES = {f"{panel['title']} {t['refId']}": t["expr"] for panel in PANELS for t in panel.get("targets", ())}


@contextmanager
def started(command, log, ending=signal.SIGKILL, **env):
    with log.open("w") as output:
        process = subprocess.Popen(list(map(str, command)), env=os.environ | env, stdout=output, stderr=output)
    try:
        yield process
        assert process.poll() is None, log.read_text()
    finally:
        process.send_signal(ending)
        process.wait()


@contextmanager
def compose_kafka(inside, controller):
    """A broker that has the compose file's properties, and none of the local broker's own."""
    broker = local_broker()
    moved = {"19092": inside, "9092": f"127.0.0.1:{broker.port}", "9093": controller}
    properties = kafka_properties() | {"log.dirs": "data"}
    text = "".join(f"{key}={value}\n" for key, value in properties.items())
    (broker.directory / "server.properties").write_text(re.sub(r"[\w.]*:(\d+)", lambda old: moved[old[1]], text))
    with broker:
        yield broker


def service(name, folder, bootstrap, address, **given):
    """One of the compose file's, with its command. What the file takes from the host is empty unless it is `given`."""
    command = [bootstrap if word.startswith("kafka:") else word for word in SERVICES[name]["command"]]
    settings = image_settings() | dict.fromkeys(SERVICES[name].get("environment", ()), "")
    given |= {"state": folder / name, "http": address}
    settings |= {f"FOLDWATCH_{key.upper()}": str(value) for key, value in given.items()}
    return started([*FOLDWATCH, *command], folder / f"{name}.log", **settings)


@contextmanager
def demo(folder):
    """Yields the addresses of its page and of its broker."""
    log, flags = folder / "demo.log", ("--serve", "--stars", 400, "--rate", 2000, "--report", folder / "report.html")
    with started([*FOLDWATCH, "demo", *flags], log, signal.SIGTERM) as process:  # so that it stops its broker

        def serving():
            assert process.poll() is None, log.read_text()
            return re.search(r"Review page: http://([\d.:]+).*--bootstrap (\S+)\n", log.read_text(), re.DOTALL)

        yield wait_until(serving, "the demo", timeout=400).groups()


def survey_folder(folder, kafka, address):
    (catalog := folder / "catalog.csv").write_text(f"object_id,var_class,period,ra,dec\nV1,RRab,0.5,{RA},{DEC}\n")
    kafka.send("survey", [(None, ztf_alert("ZTF1", [detection(2_460_000.5)])), (None, b"no alert")])
    return service("fold", folder, kafka.cluster.bootstrap, address, topic="survey", catalog=catalog)


def prometheus(folder, address, jobs):
    """`jobs` has the address to scrape under each job's name."""
    config = load("prometheus/prometheus.yml")
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    config["scrape_configs"] = [{"job_name": job, "static_configs": [{"targets": [at]}]} for job, at in jobs.items()]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    flags = f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/tsdb"
    return started([program("prometheus"), *flags, f"--web.listen-address={address}"], folder / "prometheus.log")


@contextmanager
def traffic(kafka):
    """A bad message, a star that brightens for good, a verdict, and a trickle, so that every rate shows something."""
    simulated = itertools.islice(simulate(10**6, points=100, classes=["CEP"], odd_share=0.1), 400, None)
    stars, stop, stepping = (each.curve for each in simulated), threading.Event(), star("nova", lambda _: (-0.5, 1, 0))
    kafka.send(Topics().curves_topic, [(b"key", b"no curve")])
    feed([*until(stepping, NOW), *until(stepping, NOW + 15)], kafka.cluster, Topics())
    verdict = Verdict(survey="simulated", object_id="nova", verdict="interesting")
    publish_verdicts([verdict], kafka.cluster, Topics().verdicts_topic)
    trickle = threading.Thread(target=feed, args=(stars, kafka.cluster, Topics(), 5, stop))
    trickle.start()
    try:
        yield
    finally:
        stop.set()
        trickle.join()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    program("prometheus")
    folder = tmp_path_factory.mktemp("site")
    with ExitStack() as stack:
        names = ("fold", "search", "notify", "prometheus")
        at = SimpleNamespace(**{name: f"127.0.0.1:{stack.enter_context(reserved_port())}" for name in names})
        at.client = stack.enter_context(httpx.Client(base_url=f"http://{at.prometheus}/api/v1/", timeout=60))
        at.worker, bootstrap = stack.enter_context(demo(folder))
        jobs = {"foldwatch": at.worker} | {f"foldwatch-{name}": getattr(at, name) for name in names[:3]}
        stack.enter_context(prometheus(folder, at.prometheus, jobs))
        kafka = Kafka(SimpleNamespace(bootstrap=bootstrap))
        kafka.topics = Topics()
        stack.enter_context(service("search", folder, bootstrap, at.search))
        stack.enter_context(survey_folder(folder, kafka, at.fold))
        stack.enter_context(service("notify", folder, bootstrap, at.notify, to=stack.enter_context(Hook()).url))
        stack.enter_context(traffic(kafka))
        wait_until(lambda: "Server is ready" in (folder / "prometheus.log").read_text(), "Prometheus")
        for sign in ("foldwatch_audit_agreement", "rate(foldwatch_fold_rejects_total[1m])", "foldwatch_notify_failing"):
            wait_until(lambda sign=sign: values(at, sign), sign, timeout=400)
        wait_until(lambda: values(at, "foldwatch_search_ready == 1"), "the search", timeout=400)
        yield at


def api(site, path, **parameters):
    answer = site.client.get(path, params=parameters)
    assert answer.is_success, answer.text
    return answer.json()["data"]


def series(site, query):
    return api(site, "query", query=query.replace("$__rate_interval", "1m").replace("$worker", ".*"))["result"]


def values(site, query):
    return [value for found in series(site, query) if math.isfinite(value := float(found["value"][1]))]


@pytest.mark.parametrize("name", QUERIES)
def test_every_query_of_the_dashboard_returns_data(site, name):
    wait_until(lambda: values(site, QUERIES[name]), QUERIES[name], timeout=30)


@pytest.mark.parametrize("title", ["Listed tonight", "Open events", "Awaiting a verdict", "Found interesting", "Delay"])
def test_the_dashboard_leads_with_what_the_night_has_brought(site, title):
    (panel,) = (panel for panel in PANELS if panel["title"] == title and panel["gridPos"]["y"] == 1)
    wait_until(lambda: sum(values(site, panel["targets"][0]["expr"])) > 0, f"{title} to be above zero", timeout=60)


def test_the_legends_name_labels_that_their_queries_return(site):
    for target in (target for panel in PANELS for target in panel.get("targets", ())):
        for found in series(site, target["expr"]):
            assert set(re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))) <= set(found["metric"]), target


def test_the_dashboard_offers_the_worker_to_choose(site):
    (variable,) = DASHBOARD["templating"]["list"]
    selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
    assert api(site, f"label/{label}/values", **{"match[]": selector}) == [site.worker]


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["alert"])
def test_every_metric_and_label_that_a_rule_names_exists(site, rule):
    selectors = re.findall(r"\b(?:foldwatch_\w+|up)\b(?:{.*?})?", rule["expr"])
    groupings = re.findall(r"(?:by|on) \((.*?)\)", rule["expr"])
    labels = {*re.findall(r"\w+", " ".join(groupings)), *re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"])}
    assert selectors
    for selector in selectors:
        found = wait_until(partial(series, site, selector), selector, timeout=30)  # one late scrape hides a series
        assert all(labels <= set(one["metric"]) for one in found), selector


def test_a_healthy_service_raises_no_alarm(site):
    def calm():
        rules = [rule for group in api(site, "rules")["groups"] for rule in group["rules"]]
        quiet = {rule["name"] for rule in rules if (rule["health"], rule["state"]) == ("ok", "inactive")}
        return quiet == {rule["alert"] for rule in RULES}

    wait_until(calm, "every rule to be evaluated and quiet")


def test_the_images_health_check_tells_a_worker_from_anything_else(site):
    (check,) = instructions("HEALTHCHECK")
    _, *arguments = json.loads(check.partition("CMD")[2])

    def status(address):
        env = os.environ | {"FOLDWATCH_HTTP": address}
        return subprocess.run([sys.executable, *arguments], env=env, capture_output=True).returncode

    with reserved_port() as silent:
        assert [status(site.worker), status(site.prometheus), status(f"127.0.0.1:{silent}")] == [0, 1, 1]


def test_the_compose_files_worker_scores_on_its_kafka_and_takes_a_reviewers_verdict(tmp_path):
    token = "a-token-for-this-test"
    (tmp_path / "reviewers").write_text(f"ada {token}\n")
    with ExitStack() as stack:
        inside, controller, address = (f"127.0.0.1:{stack.enter_context(reserved_port())}" for _ in range(3))
        stack.enter_context(service("worker", tmp_path, inside, address, reviewers=tmp_path / "reviewers"))
        cluster = Cluster(bootstrap=stack.enter_context(compose_kafka(inside, controller)).bootstrap)
        feed(star(), cluster, Topics())
        page = stack.enter_context(httpx.Client(base_url=f"http://{address}", timeout=60, trust_env=False))
        wait_until(lambda: "scoring partitions" in (tmp_path / "worker.log").read_text(), "the worker", timeout=200)
        wait_until(lambda: "foldwatch_curves_total 1.0" in page.get("/metrics").text, "a curve to be scored")
        said = {"survey": "simulated", "object_id": "star", "verdict": "boring"}
        assert page.post("/api/verdicts", json=said, headers={"Authorization": f"Bearer {token}"}).is_success
        assert [verdict.reviewer for verdict in standing_verdicts(cluster, Topics()).values()] == ["ada"]
        (tmp_path / "draft").write_text("bob another-token-for-this-test\n")
        (tmp_path / "draft").replace(tmp_path / "reviewers")  # as an editor saves
        assert page.post("/api/verdicts", json=said, headers={"Authorization": f"Bearer {token}"}).status_code == 401
