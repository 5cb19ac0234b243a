"""The simulated channel: the only place, besides the air, where the devices' signals add."""

from __future__ import annotations

import math
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import zmq

from aircomp_sdr.simulation.air import Air, Blocks, Emission, Leak, Listening
from aircomp_sdr.wire.protocol import Message, decode, encode
from aircomp_sdr.wire.sockets import open_socket

from .base import WAIT_S, Block, OnError

# A receiver that streams on its own, with no controller to plan frames, listens with this number.
UNPLANNED_FRAME = -1


@dataclass
class Plan:
    """What the controller says of a frame."""

    devices: set[int]  # whose bursts to wait for
    blocks: Blocks
    # Is given the window, the first block's flat gains and the noise variance.
    on_truth: Callable[[Listening, np.ndarray, float], None]


class _Listener(NamedTuple):
    sender: bytes
    frame: int
    window: Listening  # with the margins
    margin_samples: int  # at each end, for the receiver's filter


class ChannelBlock(Block):
    """Reads the virtual transmitters, and answers each of the receiver's windows.

    One socket serves all devices: a source block for each was measured 2.5 times slower. If
    `viewed`, the output stream repeats what the receiver is given.
    """

    def __init__(self, on_error: OnError, viewed: bool) -> None:
        super().__init__(on_error, inputs=0, outputs=1)
        self._viewed = viewed
        self._lock = threading.Lock()
        self._sessions: deque[tuple[Air, zmq.Socket]] = deque()
        self._session: tuple[Air, zmq.Socket] | None = None
        self._plans: dict[int, Plan] = {}
        self._arrived: defaultdict[int, set[int]] = defaultdict(set)
        self._listeners: deque[_Listener] = deque()
        self._poller = zmq.Poller()
        context: zmq.Context = zmq.Context.instance()
        self._waker, self._woken = open_socket(context, zmq.PAIR), open_socket(context, zmq.PAIR)
        self._woken.bind(f"inproc://channel-{id(self)}")
        self._waker.connect(f"inproc://channel-{id(self)}")
        self._poller.register(self._woken, zmq.POLLIN)

    def begin(self, air: Air, endpoint: str) -> None:
        socket = open_socket(zmq.Context.instance(), zmq.ROUTER)
        socket.bind(endpoint)
        with self._lock:
            self._plans.clear()
        self._sessions.append((air, socket))
        self._waker.send(b"")

    def plan(self, frame: int, plan: Plan) -> None:
        with self._lock:
            self._plans[frame] = plan
        self._waker.send(b"")

    def drop(self, device: int) -> None:
        """Wait no longer for a device that has died."""
        with self._lock:
            for plan in self._plans.values():
                plan.devices.discard(device)
        self._waker.send(b"")

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        deadline_s = time.monotonic() + WAIT_S
        while not self.outbox and time.monotonic() < deadline_s:
            if not self._answer_listener() and not self._read():
                break
        return self.outbox.drain(outputs[0])

    def _read(self) -> bool:
        ready = dict(self._poller.poll(round(WAIT_S * 1000)))
        if self._woken in ready:
            while self._woken.poll(0):
                self._woken.recv()
        if self._sessions:
            self._switch_session()
        elif self._session is not None and self._session[1] in ready:
            air, socket = self._session
            try:
                while True:
                    sender = socket.recv(zmq.NOBLOCK)
                    self._take_message(air, sender, decode(socket.recv(copy=False).buffer))
            except zmq.Again:
                pass
        return bool(ready)

    def _switch_session(self) -> None:
        if self._session is not None:
            self._poller.unregister(self._session[1])
            self._session[1].close()
        self._session = self._sessions.popleft()
        self._poller.register(self._session[1], zmq.POLLIN)
        self._arrived.clear()
        self._listeners.clear()

    def _take_message(self, air: Air, sender: bytes, message: Message) -> None:
        frame, start = message.integer("frame"), message.integer("start")
        gain = complex(*message.fields["gain"])
        if message.kind == "listen":
            margin = message.fields.get("margin", 0)
            window = Listening(
                start - margin,
                message.integer("count") + 2 * margin,
                gain,
                math.inf if frame == UNPLANNED_FRAME else frame,
                message.fields.get("lockstep", False),
            )
            self._listeners.append(_Listener(sender, frame, window, margin))
        else:
            device, leak = message.integer("device"), message.fields.get("leak")
            leak = leak and Leak(complex(*leak[:2]), leak[2])
            air.radiate(Emission(device, start, gain, message.arrays["samples"], frame, leak))
            self._arrived[frame].add(device)

    def _answer_listener(self) -> bool:
        if self._session is None or not self._listeners:
            return False
        air, socket = self._session
        sender, frame, window, margin = self._listeners[0]
        with self._lock:
            plan = self._plans.get(frame)
            if frame != UNPLANNED_FRAME and (plan is None or plan.devices - self._arrived[frame]):
                return False
            self._plans.pop(frame, None)
        self._listeners.popleft()
        self._arrived.pop(frame, None)
        # Bursts that came after their window, or never had one.
        while self._arrived and (oldest := next(iter(self._arrived))) < frame:
            del self._arrived[oldest]
        blocks = plan.blocks if plan else Blocks()
        if blocks.switch_samples:
            blocks = blocks._replace(switch_samples=blocks.switch_samples + margin)
        received, gains = air.listen(window, blocks)
        socket.send(sender, zmq.SNDMORE)
        socket.send(encode(Message("heard", arrays={"samples": received})), copy=False)
        if plan:
            plan.on_truth(window, gains, air.noise_var * abs(window.gain) ** 2)
        if self._viewed:
            self.outbox.put(received[margin : received.size - margin])
        return True
