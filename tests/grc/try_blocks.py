"""Runs under GNU Radio's interpreter, and prints what happened as JSON. It opens no radio."""

import json
import socket
import sys
from pathlib import Path

import numpy as np
import pmt
import zmq.auth
from gnuradio import blocks, gr

from aircomp_sdr.errors import AirCompError
from aircomp_sdr.flowgraphs.grc.node_settings import claim_endpoint, node_spec
from aircomp_sdr.flowgraphs.grc.slot_view import SlotView

folder = Path(sys.argv[1])
REAL = {
    "radio": "usrp",
    "hardware": True,
    "transmit": True,
    "frequency_hz": 915e6,
    "gain_db": 0,
    "args": "serial=0",
}


def refusal(function, *arguments):
    try:
        function(*arguments)
    except AirCompError as error:
        return str(error)
    return "accepted"


def device(**changes):
    return refusal(node_spec, "device", "device-1", "ipc://unused", "", REAL | changes)


def view(normalise):
    marks = (10, "slot"), (2000, "rx_time"), (8997, "slot"), (9000, "slot")
    tags = [gr.tag_utils.python_to_tag((at, pmt.intern(key), pmt.PMT_T)) for at, key in marks]
    source = blocks.vector_source_c(np.arange(10_000), tags=tags)
    block, sink, graph = SlotView(2, 3, normalise), blocks.vector_sink_c(), gr.top_block()
    graph.connect(source, block, sink)
    graph.run()
    return np.real(sink.data())


with socket.socket(socket.AF_UNIX) as listener:
    listener.bind(str(folder / "s"))
    listener.listen()
    in_use = refusal(claim_endpoint, f"ipc://{folder}/s")
(folder / "file").touch()
(folder / "aircomp-grc-open").mkdir()
(folder / "aircomp-grc-open").chmod(0o777)
secret, public = (
    zmq.auth.load_certificate(zmq.auth.create_certificates(folder, name)[half])[half].decode()
    for name, half in (("device-2", 1), ("controller", 0))
)
keyed = node_spec("device", "device-2", "ipc://unused", str(folder), {})
outcomes = {
    "no transmit": device(transmit=False),
    "no frequency": device(frequency_hz=0),
    "no gain": device(gain_db=None),
    "no address": device(args=""),
    "no serial": device(radio="hackrf"),
    "unknown radio": device(radio="pluto"),
    "missing keys": refusal(node_spec, "fc", "fc", "ipc://unused", str(folder), {}),
    "endpoint in use": in_use,
    "endpoint is a file": refusal(claim_endpoint, f"ipc://{folder}/file"),
    "open folder": refusal(claim_endpoint, f"ipc://{folder}/aircomp-grc-open/fc"),
    "keys given": [secret, public],
    "keys taken": [keyed.secret_key, *keyed.client_keys],
    "view": view(False).tolist(),
    "view power": np.mean(view(True).reshape(-1, 3) ** 2, axis=1).tolist(),
}
print(json.dumps(outcomes))
