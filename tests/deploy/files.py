"""The files of deploy/, parsed."""

import json
import shlex

import yaml

from tests.support import ROOT

DEPLOY = ROOT / "deploy"


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


COMPOSE = load("compose.yaml")
SERVICES = COMPOSE["services"]
RULES = [rule for group in load("prometheus/rules.yml")["groups"] for rule in group["rules"]]
DASHBOARD = json.loads((DEPLOY / "grafana" / "foldwatch.json").read_text())
PANELS = [panel for top in DASHBOARD["panels"] for panel in (top, *top.get("panels", ()))]


def instructions(wanted):
    """What follows each such word in the Dockerfile."""
    lines = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "").splitlines()
    return [line.removeprefix(wanted).strip() for line in lines if line.startswith(f"{wanted} ")]


def image_settings():
    pairs = (pair.split("=", 1) for line in instructions("ENV") for pair in shlex.split(line))
    return {name: value for name, value in pairs if name.startswith("FOLDWATCH_")}


def kafka_properties():
    """What the apache/kafka image makes of its environment."""
    environment = SERVICES["kafka"]["environment"]
    return {name.removeprefix("KAFKA_").lower().replace("_", "."): value for name, value in environment.items()}
