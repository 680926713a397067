"""Compiles or loads the kernels that `fold` needs, so that its first alerts do not wait for them."""

import json
import struct

import numpy as np

from streamer.curve import Curve
from streamer.messages.curves import encode_curve, pack_curve
from streamer.method.events.surprise import surprises
from streamer.readers.alerts import rubin
from streamer.readers.alerts.assembly import assemble
from streamer.readers.alerts.packets import AlertDecoder
from streamer.readers.alerts.photometry import FORCED, make_points, merge

_SOURCE = {"diaObjectId": "long"} | dict.fromkeys(("midpointMjdTai", "ra", "dec", "scienceFlux"), "double")


def precompile() -> None:
    fields = [{"name": name, "type": kind} for name, kind in _SOURCE.items()]
    schema = json.dumps({"type": "record", "name": "alert", "fields": fields}).encode()
    AlertDecoder().decode(schema, struct.pack("<b4d", 2, 61_000, 0, 0, 1000))[0].measure((0, 0))
    visits = np.arange(200)
    points = make_points(exposure=visits, time=visits, mag=20 + np.sin(visits), mag_err=0.1, kind=FORCED)
    time, mag, mag_err, *_ = assemble(merge(points[:0], points).points, rubin.NAME, 2 * np.pi)
    curve = Curve(object_id="V1", var_class="RRab", period=2 * np.pi, time=time, mag=mag, mag_err=mag_err)
    encode_curve(curve, rounded=True)
    pack_curve(curve)
    surprises(curve, 1)
