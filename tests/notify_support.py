"""Simulated entries and events, and a web server on loopback that stands in for a chat service."""

import json
import math
import threading
import time
from collections import deque
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from streamer.messages.entries import Entry
from streamer.messages.events import Event
from tests.support import ROOT

SECRET = "s3cr3tT0ken"


def _example(kind, schema, fields):
    example = json.loads((ROOT / "schemas" / schema).read_text(encoding="utf-8"))["examples"][0]
    return kind.decode(json.dumps(example | fields))


def entry(object_id="SIM-1", **fields):
    times = [60_000 + 1.37 * night for night in range(80)]
    mags = [15 + 0.3 * math.sin(2 * math.pi * time / 0.6) for time in times]
    phases = [time / 0.6 % 1 for time in times]
    band = {"band": "g", "n_points": 80, "time": times, "phase": phases, "mag": mags, "mag_err": [0.02] * 80}
    usual = {"var_class": "RRL", "period": 0.6, "reason": "modulation", "category": "astrophysical", "bands": [band]}
    usual |= {"explanation": "Its amplitude swings by 30% (9.1σ).", "suggested_period": None, "survey": "simulated"}
    usual |= {"phenomenon": "blazhko"}
    return _example(Entry, "entry.json", usual | {"object_id": object_id} | fields)


def event(object_id="SIM-2", **fields):
    return _example(Event, "event.json", {"object_id": object_id, "episode_id": object_id, "var_class": "CEP"} | fields)


class Request(NamedTuple):
    path: str
    body: bytes
    status: int
    at: float  # on the monotonic clock

    @property
    def json(self):
        return json.loads(self.body)


class Hook(ThreadingHTTPServer):
    """Gives the `answers` in turn, each a status with headers and a body, and then `usual`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.requests, self.answers, self.usual = [], deque(), (200, {}, "ok")
        self.host = f"127.0.0.1:{self.server_port}"
        self.url = f"json://user:{SECRET}@{self.host}/{SECRET}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    @property
    def taken(self):
        return [request.json for request in self.requests if request.status == 200]

    @property
    def stars(self):
        return [message["title"].rpartition(" ")[2] for message in self.taken]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        status, headers, text = self.server.answers.popleft() if self.server.answers else self.server.usual
        self.server.requests.append(Request(self.path, body, status, time.monotonic()))
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(text)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass
