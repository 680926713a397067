"""Downloads jars by their Maven coordinates: with `mvn` where it can run, or else with jgo."""

import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, urlsplit
from xml.etree import ElementTree

from consumers.broker import KafkaUnavailable
from consumers.broker.java import INSTALL_EXTRA, system_java

_SILENCE = 10  # seconds without a byte, after which the repository counts as out of reach
_LONGEST = 1800  # seconds for the whole download

_POM = """<project>
<modelVersion>4.0.0</modelVersion><groupId>foldwatch</groupId><artifactId>kafka</artifactId><version>0</version>
<build><plugins><plugin>
<artifactId>maven-dependency-plugin</artifactId><version>3.8.1</version>
<configuration><outputDirectory>.</outputDirectory><artifactItems>{items}</artifactItems></configuration>
</plugin></plugins></build>
</project>"""
_ITEM = "<artifactItem><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></artifactItem>"
_MVN_FLAGS = (
    "--batch-mode",
    "--quiet",
    "--update-snapshots",  # or Maven remembers an earlier failure for a day
    f"-Daether.connector.connectTimeout={_SILENCE * 1000}",
    f"-Daether.connector.requestTimeout={_SILENCE * 1000}",
    "-Daether.connector.http.retryHandler.count=0",
    "-Dmaven.wagon.http.retryHandler.count=0",
)


class Jar(NamedTuple):
    group: str
    artifact: str
    version: str
    sha256: str

    @property
    def file_name(self) -> str:
        return f"{self.artifact}-{self.version}.jar"


def download(jars: Sequence[Jar], folder: Path) -> None:
    """Put each jar into `folder` under its `file_name`, unchecked."""
    if (mvn := shutil.which("mvn")) and system_java():
        _with_mvn(mvn, jars, folder)
    else:
        _with_jgo(jars, folder)


def _with_mvn(mvn: str, jars: Sequence[Jar], folder: Path) -> None:
    (folder / "pom.xml").write_text(_POM.format(items="".join(_ITEM.format(*jar) for jar in jars)))
    command = [mvn, *_MVN_FLAGS, "org.apache.maven.plugins:maven-dependency-plugin:copy"]
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", timeout=_LONGEST)
    except subprocess.TimeoutExpired:
        raise KafkaUnavailable(f"mvn did not fetch Kafka's jars in {_LONGEST // 60} minutes") from None
    if done.returncode:
        raise KafkaUnavailable(f"mvn cannot fetch Kafka's jars: {_mvn_cause(done.stdout + done.stderr)}")


def _mvn_cause(output: str) -> str:
    """The end of Maven's first error, which is a long chain of causes with the root last."""
    lines = re.sub(r"\x1b\[[\d;]*m", "", output).strip().splitlines() or ["it gave no reason"]
    error = next((line for line in lines if line.startswith("[ERROR]")), lines[0])
    error = re.sub(r"^\[ERROR\] | -> \[Help \d+\]$", "", error).rpartition("Could not transfer artifact ")[2]
    return re.sub(r"(?<=://)[^/@\s]*@", "", re.sub(r"^\S+ from/to ", "", error))[-300:]


def _with_jgo(jars: Sequence[Jar], folder: Path) -> None:
    try:
        from jgo.maven import MavenContext
    except ImportError:
        raise KafkaUnavailable(f"fetching Kafka needs Maven: install it, or {INSTALL_EXTRA}") from None
    mirror = _mirror(Path.home() / ".m2" / "settings.xml")
    # A repository of its own, since jgo would take what an interrupted download left in ~/.m2 for a whole jar.
    maven = MavenContext(
        repo_cache=folder / "m2", remote_repos={"mirror": mirror} if mirror else None, timeout=_SILENCE
    )

    def fetch(jar: Jar) -> None:
        try:
            file = maven.project(jar.group, jar.artifact).at_version(jar.version).artifact().resolve()
        except (OSError, RuntimeError) as error:  # their text holds the address, with any password
            host = urlsplit(next(iter(maven.remote_repos.values()))).hostname
            cause = type(error).__name__ if isinstance(error, OSError) else f"it does not give out {jar.file_name}"
            raise KafkaUnavailable(f"cannot fetch Kafka's jars from {host}: {cause}") from None
        shutil.copyfile(file, folder / jar.file_name)

    fetch(jars[0])  # alone, so that a missing network costs one wait
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(fetch, jars[1:]))


def _mirror(settings_file: Path) -> str | None:
    """The address, with its login, that the user's Maven settings put in place of the central repository."""
    if not settings_file.is_file():
        return None
    try:
        settings = ElementTree.parse(settings_file)
    except ElementTree.ParseError as error:
        raise KafkaUnavailable(f"cannot read the Maven settings in {settings_file}: {error}") from None
    mirrors = [
        ("central" not in covered, mirror)
        for mirror in settings.iterfind(".//{*}mirror")
        if (covered := {name.strip() for name in _text(mirror, "mirrorOf").split(",")}) & {"central", "*", "external:*"}
        and "!central" not in covered
    ]
    if not mirrors:
        return None
    mirror = min(mirrors, key=lambda pair: pair[0])[1]  # as in Maven, a name beats a wildcard
    url = _text(mirror, "url").rstrip("/")
    for server in settings.iterfind(".//{*}server"):
        if _text(server, "id") == _text(mirror, "id") and _text(server, "username"):
            login = ":".join(quote(_text(server, part), safe="") for part in ("username", "password"))
            return url.replace("://", f"://{login}@", 1)
    return url


def _text(parent: ElementTree.Element, tag: str) -> str:
    text = parent.findtext("{*}" + tag, "").strip()
    return re.sub(r"\$\{env\.(\w+)\}", lambda variable: os.environ.get(variable[1], ""), text)
