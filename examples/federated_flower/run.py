"""Federated learning with PyTorch and Flower, whose server never receives an update.

This starts Flower's SuperLink, and for each client a SuperNode and a device's node, all on this
machine's loopback address. Each client has its own file of scikit-learn's bundled digits, in which
a few digits prevail. The radios are virtual USRPs in an office. It needs the `flower` extra:

    pip install -e ".[flower]"
    python examples/federated_flower/run.py
"""

import argparse
import contextlib
import importlib.util
import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import tomli_w

APP = Path(__file__).resolve().parent
HOST = "127.0.0.1"
# Of a Dirichlet draw for each digit: the lower, the fewer clients share one.
ALIKENESS = 0.3
TEST_SHARE = 0.3
START_DEADLINE_S = 300
ENVIRONMENT = {
    "FLWR_TELEMETRY_ENABLED": "0",
    "FLWR_DISABLE_UPDATE_CHECK": "1",
    "FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION": "1",
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "NO_PROXY": HOST,
    "no_proxy": HOST,
    "OMP_NUM_THREADS": "1",
    "PYTHONUNBUFFERED": "1",
}


def deal_data(folder, clients, seed):
    """A file for each client, and the server's test set."""
    from sklearn.datasets import load_digits

    pixels, labels = load_digits(return_X_y=True)
    images = (pixels / 16).astype("f4").reshape(-1, 1, 8, 8)
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.full(clients, ALIKENESS), size=10)
    owners = np.array([1 + rng.choice(clients, p=shares[label]) for label in labels])
    owners[rng.random(len(labels)) < TEST_SHARE] = 0
    for owner, name in enumerate(["test", *(f"client-{n + 1}" for n in range(clients))]):
        own = owners == owner
        np.savez(folder / f"{name}.npz", images=images[own], labels=labels[own])
        print(f"{name:10} has, of each digit, {np.bincount(labels[own], minlength=10)}")


def free_ports(count):
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in servers]


class Programs(contextlib.ExitStack):
    """Each has a log in the folder, and is stopped at the end with all that it started."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.started = folder, {}
        self.environment = os.environ | ENVIRONMENT | {"FLWR_HOME": str(folder / "flower")}

    def start(self, name, *command):
        with (self.folder / f"{name}.log").open("w") as log:
            self.started[name] = process = subprocess.Popen(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self.environment,
                start_new_session=True,
            )
        self.callback(self.stop, process)
        return process

    def stop(self, process):
        for number in signal.SIGTERM, signal.SIGKILL:
            with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(process.pid, number)
                process.wait(10)

    def check(self):
        for name, process in self.started.items():
            if process.poll():
                sys.exit(f"{name} failed; see {self.folder / name}.log")

    def await_port(self, port):
        deadline_s = time.monotonic() + START_DEADLINE_S
        while time.monotonic() < deadline_s:
            self.check()
            with contextlib.suppress(OSError), socket.create_connection((HOST, port)):
                return
            time.sleep(0.2)
        sys.exit(f"nothing listens on port {port}; see the logs in {self.folder}")


def start_all(programs, options):
    folder, rig = programs.folder, programs.folder / "rig.toml"
    link_port, *ports = free_ports(1 + 2 * options.clients)
    link, radio_ports, flower_ports = f"{HOST}:{link_port}", ports[::2], ports[1::2]
    air = {"radio": "usrp", "channel": "office", "snr_db": options.snr_db, "seed": options.seed}
    devices = [{"endpoint": f"tcp://{HOST}:{port}"} for port in radio_ports]
    rig.write_text(tomli_w.dumps(air | {"device": devices}))
    (folder / "flower").mkdir()
    links = {"default": "own", "own": {"address": link, "insecure": True}}
    (folder / "flower/config.toml").write_text(tomli_w.dumps({"superlink": links}))

    on_loopback = "--insecure", "--host", HOST, "--port"
    programs.start("superlink", "flower-superlink", *on_loopback, link_port)
    programs.await_port(link_port)
    for number, port in enumerate(flower_ports, 1):
        own = {"rig": str(rig), "number": number, "data": str(folder / f"client-{number}.npz")}
        joining = "--superlink", link, "--node-config", as_pairs(own)
        programs.start(f"client-{number}", "flower-supernode", *on_loopback, port, *joining)
        if not options.exact:
            programs.start(f"device-{number}", "aircomp", "device", rig, "--number", number)
    for port in flower_ports if options.exact else ports:
        programs.await_port(port)


def as_pairs(settings):
    return " ".join(
        tomli_w.dumps({key: value}).replace(" = ", "=", 1).strip()
        for key, value in settings.items()
    )


def train(programs, options):
    """Shows each round's accuracy, and returns the result."""
    folder = programs.folder
    settings = {key: vars(options)[key] for key in ("clients", "rounds", "seed", "exact")}
    config = as_pairs(settings | {"folder": str(folder)})
    server = programs.start("server", "flwr", "run", APP, "--stream", "--run-config", config)
    with (folder / "server.log").open() as log:
        while (line := log.readline()) or server.poll() is None:
            if line.startswith("round"):
                print(line, end="", flush=True)
            elif not line:
                programs.check()
                time.sleep(0.2)
    if not (folder / "result.json").exists():
        sys.exit(f"the training failed; see {folder / 'server.log'}")
    return json.loads((folder / "result.json").read_text())


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--clients", type=int, default=4)
    parser.add_argument("--rounds", type=int, default=10)
    parser.add_argument("--snr-db", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--exact", action="store_true", help="average over the network instead")
    parser.add_argument("--out", type=Path, default=Path("runs/federated-flower"))
    options = parser.parse_args()
    if options.clients < 2 or options.rounds < 1 or options.seed < 0:
        parser.error("--clients must be at least 2, --rounds at least 1, and --seed at least 0")
    if options.out.exists():
        parser.error(f"{options.out} already exists; give another --out")
    if not all(map(importlib.util.find_spec, ("flwr", "torch", "sklearn"))):
        sys.exit('This example needs PyTorch and Flower: pip install -e ".[flower]"')

    options.out.mkdir(parents=True)
    deal_data(options.out, options.clients, options.seed)
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, lambda *_: sys.exit(130))
    with Programs(options.out.resolve()) as programs:
        start_all(programs, options)
        result = train(programs, options)
    if not options.exact:
        print(
            f"Each device sent {result['values']:,} values in {result['air_time_s']:.2f} s of air "
            f"time, with {max(result['power_used']):.2f} of its budget at most. "
            f"{result['side_information']:,} numbers went beside the air."
        )
    print(f"Saved in {options.out}")


if __name__ == "__main__":
    main()
