"""The report in Debian's Firefox. Playwright needs a build of its own, so this speaks Firefox's Marionette protocol."""

import json
import socket
import subprocess
from contextlib import contextmanager

import streamer
from streamer.readers.verdicts import read_verdicts
from tests.curves import survey
from tests.support import program, wait_until

ENTER = "\ue007"
OFFLINE = {"network.dns.disabled": True, "network.proxy.type": 0, "network.connectivity-service.enabled": False}


class Marionette:
    """A message is its length, a colon and JSON."""

    def __init__(self, stream):
        self._stream = stream
        self._receive()  # its greeting
        self.send("NewSession")

    def send(self, command, **parameters):
        message = json.dumps([0, 1, f"WebDriver:{command}", parameters]).encode()
        self._stream.write(b"%d:%s" % (len(message), message))
        self._stream.flush()
        *_, error, result = self._receive()
        assert not error, error
        return (result or {}).get("value")

    def type(self, text):
        strokes = [{"type": stroke, "value": key} for key in text for stroke in ("keyDown", "keyUp")]
        self.send("PerformActions", actions=[{"type": "key", "id": "keyboard", "actions": strokes}])

    def click(self, selector):
        (element,) = self.send("FindElement", using="css selector", value=selector).values()
        self.send("ElementClick", id=element)

    def each(self, selector, expression):
        script = f"return [...document.querySelectorAll(arguments[0])].map((it) => {expression})"
        return self.send("ExecuteScript", script=script, args=[selector])

    def _receive(self):
        length = b"".join(iter(lambda: self._stream.read(1) or b":", b":"))
        return json.loads(self._stream.read(int(length)))


@contextmanager
def firefox(profile, downloads):
    settings = OFFLINE | {
        "marionette.port": 0,
        "browser.download.folderList": 2,
        "browser.download.dir": str(downloads),
    }
    profile.mkdir()
    (profile / "user.js").write_text(
        "".join(f'user_pref("{name}", {json.dumps(v)});\n' for name, v in settings.items())
    )
    command = [program("firefox-esr"), "--headless", "--marionette", "--no-remote", "--profile", profile]
    with subprocess.Popen(
        command, env={"HOME": profile}, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as running:
        try:
            told = profile / "MarionetteActivePort"
            port = int(wait_until(lambda: told.exists() and told.read_text(), "Firefox to listen"))
            with socket.create_connection(("127.0.0.1", port), 90) as connection, connection.makefile("rwb") as stream:
                yield Marionette(stream)
        finally:
            running.terminate()


def test_a_local_report_takes_verdicts_keeps_them_and_saves_them(tmp_path):
    note, saved = "A long note. " * 9 + "é", tmp_path / "verdicts.csv"
    with firefox(tmp_path / "profile", tmp_path) as page:
        ranking = streamer.rank(survey(150, odd_share=0.08))
        ranking.report(path := tmp_path / "report.html")
        page.send("Navigate", url=f"{path.as_uri()}#shortlist")
        page.type(f"n{note}{ENTER}ibau")
        page.send("Refresh")
        assert page.each("#shortlist [aria-pressed=true]", "it.innerText") == ["Interesting", "Boring"]
        height, needed = page.each("#shortlist textarea", "[it.clientHeight, it.scrollHeight]")[0]
        assert height >= needed > 35
        page.click("[name=reviewer]")
        page.type("Ann")
        page.click("#saving button")
        wait_until(lambda: saved.exists() and saved.stat().st_size, "the download")
    first, second, *_ = (entry.object_id for entry in ranking.shortlist())
    found = [(each.object_id, each.verdict, each.note, each.reviewer) for each in read_verdicts(saved)]
    assert found == [(first, "interesting", note, "Ann"), (second, "boring", "", "Ann")]
