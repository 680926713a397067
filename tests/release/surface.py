"""The public surface: what a program written against a release may rely on. `surface.txt` is its snapshot.

`python -m tests.release.surface` adds today's to the snapshot, and with `--release COMMIT` a release's.
Neither removes.
"""

import argparse
import json
import re
import tempfile
import textwrap
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import httpx
import pyarrow.parquet as pq
from prometheus_client.parser import text_string_to_metric_families

from streamer.messages.curves import encode_curve
from tests.alert_support import DEC, RA, detection, ztf_alert
from tests.curves import survey
from tests.kafka_support import Kafka, local_broker
from tests.notify_support import Hook
from tests.release.stars import fading, two_modes
from tests.release.trees import RELEASES, TODAY, released
from tests.support import wait_until

SNAPSHOT = Path(__file__).with_suffix(".txt")
HEADING = "# The public surface. Nothing here may go. `python -m tests.release.surface` adds what is new."


def parse(text):
    """A snapshot's pairs of heading and name."""
    entries = re.findall(r"^([^#\s].*?): (.*(?:\n .*)*)", text, re.M)
    return {(heading, name) for heading, names in entries for name in names.split()}


def render(surface):
    names = defaultdict(list)
    for heading, name in sorted(surface):
        names[heading].append(name)
    wrap = textwrap.TextWrapper(120, subsequent_indent="    ", break_on_hyphens=False, break_long_words=False)
    return "\n".join([HEADING, *(wrap.fill(f"{heading}: {' '.join(names[heading])}") for heading in names)]) + "\n"


def gone(before, after):
    """What is missing in `after`. An argument may become optional, but a new one must not be required."""
    lost = {(heading, name) for heading, name in before - after if (heading, f"{name}?") not in after}
    called = {heading for heading, _ in before if heading.startswith("arguments")}
    demanded = {
        (heading, name) for heading, name in after - before if heading in called and not re.search(r"[?*]", name)
    }
    return lost | {(heading, f"{name} (new, and required)") for heading, name in demanded}


@contextmanager
def observing(tree, kafka, folder):
    """Run the services of `tree`, and yield a function that returns all of its surface that has shown so far."""
    curves, catalog, topic = folder / "curves.jsonl", folder / "catalog.csv", f"{kafka.group}.survey"
    curves.write_bytes(b"\n".join(map(encode_curve, [*survey(120, points=60), *two_modes(), *fading(0), *fading(14)])))
    catalog.write_text(f"object_id,var_class,period,ra,dec\nZTF1,RRab,0.57,{RA},{DEC}\n")
    kafka.send(topic, [(None, ztf_alert("ZTF1", [detection(2_460_000.7 + night) for night in range(30)]))])
    tree.run(["feed", curves], env=kafka.env)
    kafka.send(kafka.topics.curves_topic, [(b"junk", b"junk")])
    declared = json.loads(tree.python(Path(__file__).with_name("declared.py"), curves).stdout)
    has = dict(declared[:1])["commands"]
    flags = {
        "run": ["--state", folder / "run", "--audit-cpu", "1"],
        "fold": ["--state", folder / "fold", "--topic", topic, "--catalog", catalog],
        "search": ["--state", folder / "search"],
        "notify": ["--no-plots"],
    }
    commands = {folder / f"{name}.log": [name, *flags[name]] for name in flags if name in has}
    with Hook() as hook, tree.services(commands, kafka.env | {"FOLDWATCH_TO": hook.url}):
        urls = {
            log.stem: wait_until(lambda log=log: re.search(r"http://\S+", log.read_text()), log.name)[0]
            for log in commands
        }
        run, fold = urls["run"], urls["fold"]
        for role in {"shortlist", "events"} & set(has):
            wait_until(lambda role=role: kafka.read(kafka.topics.of(role)), role, timeout=240)
        for url, sample in ((run, "foldwatch_audit_agreement{"), (fold, "foldwatch_fold_lag_messages{")):
            wait_until(lambda url=url, sample=sample: sample in _get(url, "/metrics").text, sample, timeout=240)
        tree.run(["export", "--state", folder / "run", "--out", folder / "ranking.parquet"])
        columns = [f"{field.name}:{field.type}" for field in pq.read_schema(folder / "ranking.parquet")]
        fixed = [*declared, ("columns of export", columns), *_schemas(tree.root), *_api(run)]
        fixed += [(f"routes of {name}", _routes(url)) for name, url in urls.items()]

        def observe():
            found = [*fixed, *_messages(kafka), *(metric for url in urls.values() for metric in _metrics(url))]
            return {(heading, name) for heading, names in found for name in names}

        yield observe


def _get(url, path):
    return httpx.get(url + path, timeout=240, trust_env=False)


def _fields(schema, prefix=""):
    """The fields of a JSON Schema, with dots between nested ones, and with the values of those that list them."""
    for name, field in schema.get("properties", {}).items():
        yield prefix + name
        yield from (f"{prefix}{name}={value}" for value in field.get("enum", ()))
        yield from _fields(field, f"{prefix}{name}.")


def _schemas(root):
    for path in (root / "schemas").glob("*.json"):
        yield f"fields of {path.name}", list(_fields(json.loads(path.read_text(encoding="utf-8"))))


def _messages(kafka):
    for role in ("curves", "alerts", "rejects", "shortlist", "events"):
        for record in kafka.read(getattr(kafka.topics, f"{role}_topic")):
            yield f"headers on {role}", [name for name, _ in record.headers]
            if (record.value or b"").startswith(b"{"):
                yield f"fields on {role}", list(json.loads(record.value))


def _metrics(url):
    for family in text_string_to_metric_families(_get(url, "/metrics").text):
        if family.name.startswith("foldwatch"):
            name = family.name + "_total" * (family.type == "counter")
            yield f"metrics ({family.type})", [name]
            yield f"labels of {name}", [label for sample in family.samples for label in sample.labels]


def _routes(url):
    """Those that answer, of the usual ones and of those that the first page links to."""
    linked = re.findall(r'(?:href|action)="(?:\./)?([a-z]+)[?"]', _get(url, "/").text)
    paths = {"/", "/metrics", "/healthz", "/readyz", "/api/openapi.json", *(f"/{path}" for path in linked)}
    return [path for path in paths if _get(url, path).status_code != 404]


def _api(url):
    """Each operation's parameters, and the fields of its answer by their paths, since the names of types may change."""
    described = _get(url, "/api/openapi.json").json()

    def fields(schema, prefix=""):
        if "$ref" in schema:
            schema = described["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        for inner in filter(None, [schema.get("items"), *schema.get("anyOf", ())]):
            yield from fields(inner, prefix)
        for name, field in schema.get("properties", {}).items():
            yield prefix + name
            yield from fields(field, f"{prefix}{name}.")

    for path, methods in described["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            yield f"parameters of {route}", [parameter["name"] for parameter in operation["parameters"]]
            yield (
                f"fields of {route}",
                list(fields(operation["responses"]["200"]["content"]["application/json"]["schema"])),
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", choices=RELEASES)
    tree = released(commit) if (commit := parser.parse_args().release) else TODAY
    known = parse(SNAPSHOT.read_text(encoding="utf-8"))
    with (
        local_broker() as broker,
        tempfile.TemporaryDirectory() as folder,
        observing(tree, Kafka(broker), Path(folder)) as observe,
    ):
        found = observe()
    if tree is TODAY and (missing := gone(known, found)):
        raise SystemExit(f"first bring back what has gone: {sorted(missing)}")
    SNAPSHOT.write_text(render(known | found), encoding="utf-8")
    print(f"{len(found - known)} names added to {SNAPSHOT}")


if __name__ == "__main__":
    main()
