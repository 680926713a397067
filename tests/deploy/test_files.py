"""What can be said of deploy/ without running it: that its parts are valid, and fit each other."""

import itertools
import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from consumers.broker.jars import pinned_jars
from consumers.cli import COMMANDS, command_module
from consumers.cli.options import options_of
from tests.deploy.files import (
    COMPOSE,
    DEPLOY,
    PANELS,
    RULES,
    SERVICES,
    image_settings,
    instructions,
    kafka_properties,
    load,
)
from tests.support import ROOT, program

RULE_TESTS = ROOT / "tests" / "deploy" / "rules_test.yml"


def succeeds(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def mounts(service):
    """The source of each place in the container."""
    volumes = SERVICES[service].get("volumes", ())
    return {target: source for source, target, *_ in (re.split(":(?!-)", volume) for volume in volumes)}


def inner_address(service):
    (port,) = SERVICES[service]["ports"]
    return f"{service}:{port.rpartition(':')[2]}"


def test_promtool_accepts_the_configuration_and_the_rules():
    succeeds(program("promtool"), "check", "config", DEPLOY / "prometheus" / "prometheus.yml")


def test_compose_accepts_the_file_and_passes_on_a_folder_of_reviewers(tmp_path):
    compose = shutil.which("docker-compose") or pytest.skip("docker-compose is not installed")
    command = [compose, "-f", DEPLOY / "compose.yaml", "--profile", "*", "config", "--format", "json"]
    for reviewers, inside in (("", ""), (str(tmp_path), "/run/reviewers/reviewers")):
        config = json.loads(subprocess.check_output(command, env=os.environ | {"FOLDWATCH_REVIEWERS": reviewers}))
        assert config["services"].keys() == SERVICES.keys()
        assert config["services"]["worker"]["environment"]["FOLDWATCH_REVIEWERS"] == inside
        assert config["services"]["worker"]["volumes"][1]["source"] == (reviewers or os.devnull)


def test_every_command_that_is_a_service_is_in_the_compose_file():
    serving = {name for name in COMMANDS if "http" in {each.name for each in options_of(command_module(name).Options)}}
    assert {service["command"][0] for service in SERVICES.values() if "build" in service} == serving


def test_the_rules_fire_when_they_should_and_only_then():
    succeeds(program("promtool"), "test", "rules", RULE_TESTS)


def test_every_rule_has_a_firing_case_a_quiet_case_and_advice():
    cases = [case for test in load(RULE_TESTS)["tests"] for case in test["alert_rule_test"]]
    names = {rule["alert"] for rule in RULES}
    assert {(case["alertname"], "exp_alerts" in case) for case in cases} == set(itertools.product(names, (True, False)))
    assert set(re.findall(r"`(Foldwatch[A-Z]\w+)`", (ROOT / "docs/how-to/deployment.md").read_text())) == names


def test_every_port_is_published_on_loopback_only():
    for service in SERVICES.values():
        assert all(re.fullmatch(r"127\.0\.0\.1:\d+:\d+", port) for port in service["ports"])
        assert "network_mode" not in service


def test_images_are_pinned_and_kafka_is_the_release_that_the_tests_run():
    images = [service["image"] for service in SERVICES.values() if "build" not in service]
    assert all(re.fullmatch(r"\w+/\w+:v?\d+\.\d+\.\d+", image) for image in images)
    assert next(f"apache/kafka:{jar.version}" for jar in pinned_jars() if jar.artifact == "kafka-clients") in images


def test_what_is_mounted_exists_and_what_is_written_is_on_a_volume():
    sources = [source for service in SERVICES for source in mounts(service).values()]
    assert all((DEPLOY / source).exists() for source in sources if source.startswith("."))
    assert sorted(filter(str.isalpha, sources)) == sorted(COMPOSE["volumes"])
    assert kafka_properties()["log.dirs"] in mounts("kafka")
    assert image_settings()["FOLDWATCH_STATE"] in mounts("worker")
    flags = dict(flag.split("=") for flag in SERVICES["prometheus"]["command"])
    assert {flags["--config.file"].rpartition("/")[0], flags["--storage.tsdb.path"]} <= set(mounts("prometheus"))


def test_the_reviewers_are_mounted_by_their_folder_so_that_a_saved_file_is_seen():
    file = re.search(r":\+(.*)}", SERVICES["worker"]["environment"]["FOLDWATCH_REVIEWERS"])[1]
    assert "FOLDWATCH_REVIEWERS" in mounts("worker")[file.rpartition("/")[0]]


def test_each_part_looks_for_the_next_where_it_listens():
    advertised = [url.partition("://")[2] for url in kafka_properties()["advertised.listeners"].split(",")]
    assert advertised == [SERVICES["worker"]["command"][-1], SERVICES["kafka"]["ports"][0].rpartition(":")[0]]
    assert inner_address("worker") == image_settings()["FOLDWATCH_HTTP"].replace("0.0.0.0", "worker")
    jobs = {job["job_name"]: job for job in load("prometheus/prometheus.yml")["scrape_configs"]}
    assert jobs["foldwatch"]["static_configs"] == [{"targets": [inner_address("worker")]}]
    searches = SERVICES["search"]["environment"]["FOLDWATCH_HTTP"].replace("0.0.0.0", "search")
    assert jobs["foldwatch-search"]["static_configs"] == [{"targets": [searches]}]
    assert searches == inner_address("search") and image_settings()["FOLDWATCH_STATE"] in mounts("search")
    for optional in ("fold", "notify"):
        (found,) = jobs[f"foldwatch-{optional}"]["dns_sd_configs"]
        listens = SERVICES[optional]["environment"]["FOLDWATCH_HTTP"].replace("0.0.0.0", optional)
        assert f"{found['names'][0]}:{found['port']}" == inner_address(optional) == listens
    assert image_settings()["FOLDWATCH_STATE"] in mounts("fold")

    (source,), (provider,) = load("grafana/datasources.yml")["datasources"], load("grafana/dashboards.yml")["providers"]
    assert source["url"] == f"http://{inner_address('prometheus')}"
    assert {panel["datasource"]["uid"] for panel in PANELS if panel["type"] != "row"} == {source["uid"]}
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert home in mounts("grafana")
    assert home.rpartition("/")[0] == provider["options"]["path"]


def test_the_panels_fill_the_dashboard_without_overlap_and_explain_themselves():
    places = [panel["gridPos"] for panel in PANELS]
    cells = [(p["y"] + y, p["x"] + x) for p in places for y in range(p["h"]) for x in range(p["w"])]
    assert sorted(cells) == list(itertools.product(range(max(cells)[0] + 1), range(24)))
    assert len({panel["id"] for panel in PANELS}) == len(PANELS)
    assert all(panel["description"] for panel in PANELS if panel["type"] != "row")


def test_the_image_runs_as_an_ordinary_user():
    assert int(instructions("USER")[-1]) > 0


def test_the_files_that_the_image_copies_reach_the_builder_and_make_a_wheel(tmp_path):
    build = SERVICES["worker"]["build"]
    assert (DEPLOY / build["context"] / build["dockerfile"]).samefile(DEPLOY / "Dockerfile")
    copied = {source for line in instructions("COPY") if "--from" not in line for source in line.split()[:-1]}
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    for name in copied:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, tmp_path)
    succeeds(sys.executable, "-m", "build", "--wheel", "--no-isolation", tmp_path)
