"""What our Python blocks share: errors that reach the user, and whole packets in and out."""

from __future__ import annotations

import ctypes
import itertools
import queue
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
import pmt
from gnuradio import gr

from aircomp_sdr.errors import AirCompError

T = TypeVar("T")
OnError = Callable[[str], None]
Tags = Sequence[tuple[Any, Any]]

_WORK_DONE = -1
WORK_CALLED_PRODUCE = -2
# Every wait in a block is bounded, or stopping the flowgraph would hang.
WAIT_S = 0.2
_NO_ROOM = np.empty(0, np.complex64)


def describe_error(error: BaseException) -> str:
    if isinstance(error, AirCompError):
        return str(error)
    where = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} (in {where.name}, line {where.lineno})"


def shorten_idle_timer(block: Any) -> None:
    """After a call that gives nothing, the scheduler would leave a source alone for 250 ms."""
    # Where GNU Radio lacks the call, only the first job after a pause is slower.
    if hasattr(block, "set_blkd_input_timer_value"):
        block.set_blkd_input_timer_value(1)


_capsule_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_AnyBuffer = ctypes.c_char * 2**31


def _as_array(capsule: Any, items: int, width: int) -> np.ndarray:
    memory: Any = _AnyBuffer.from_address(_capsule_address(capsule, None))
    array = np.frombuffer(memory, np.complex64, items * width)
    return array if width == 1 else array.reshape(items, width)


def _signature(widths: Sequence[int]) -> list[Any]:
    return [np.complex64 if width == 1 else (np.complex64, width) for width in widths]


class Block(gr.basic_block):
    """A block of complex streams. GNU Radio would only log its exception, and then hang."""

    def __init__(
        self, on_error: OnError, inputs: int | list[int], outputs: int | list[int]
    ) -> None:
        """Each side is a number of streams of samples, or the width of each stream's vectors."""
        self._input_widths = [1] * inputs if isinstance(inputs, int) else inputs
        self._output_widths = [1] * outputs if isinstance(outputs, int) else outputs
        super().__init__(
            type(self).__name__, _signature(self._input_widths), _signature(self._output_widths)
        )
        self.on_error = on_error
        # Found once here, where GNU Radio would look them up through __getattr__ at each call.
        for name in (
            "consume",
            "produce",
            "nitems_read",
            "nitems_written",
            "add_item_tag",
            "get_tags_in_window",
        ):
            setattr(self, name, getattr(self.gateway, name))
        self.outbox = Outbox(self)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        if not inputs:
            shorten_idle_timer(self)

    def work_in_chunks(self, items: int) -> None:
        """Be offered room for this much at each call, so that a burst passes in one.

        It also stops the scheduler from asking `forecast` again for every halving of the room,
        each time that the input is empty.
        """
        self.set_output_multiple(items)

    def tags_in(self, samples: np.ndarray, key: Any) -> list[tuple[int, Any]]:
        """The index and value of each tag with this key on the samples being taken, in order."""
        tags = [t for t in self.get_tags_in_window(0, 0, samples.size) if pmt.eq(t.key, key)]
        tags.sort(key=lambda tag: tag.offset)
        return [(tag.offset - self.nitems_read(0), tag.value) for tag in tags]

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self.outbox else 1] * ninputs

    def handle_general_work(
        self, room: int, available: list[int], inputs: list[Any], outputs: list[Any]
    ) -> int:
        """The scheduler's call. GNU Radio's own version defines a class for each buffer in it."""
        try:
            return self.step(
                list(map(_as_array, inputs, available, self._input_widths)),
                list(map(_as_array, outputs, itertools.repeat(room), self._output_widths)),
            )
        except Exception as error:
            self.on_error(f"block {type(self).__name__} failed: {describe_error(error)}")
            return _WORK_DONE

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        """Take all of the input, and give what `take` has put in the outbox."""
        if inputs[0].size:
            self.take(inputs[0])
            self.consume(0, inputs[0].size)
        return self.outbox.drain(outputs[0]) if outputs else 0

    def take(self, samples: np.ndarray) -> None:
        """`samples` is the scheduler's own buffer: copy whatever is kept."""
        raise NotImplementedError


class JobSource(Block, Generic[T]):
    """A source that turns each job, handed over from another thread, into samples."""

    def __init__(self, on_error: OnError, width: int = 1) -> None:
        super().__init__(on_error, inputs=0, outputs=[width])
        self.jobs: queue.SimpleQueue[T] = queue.SimpleQueue()

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not self.outbox:
            try:
                self.outbox.lend(outputs[0])
                self.make(self.jobs.get(timeout=WAIT_S))
            except queue.Empty:
                pass
        return self.outbox.drain(outputs[0])

    def make(self, job: T) -> None:
        """Put the job's samples in the outbox."""
        raise NotImplementedError


class Junction(Block, Generic[T]):
    """Takes announced packets from any of its inputs, in the order of their announcement."""

    def __init__(self, on_error: OnError, widths: list[int], outputs: int) -> None:
        super().__init__(on_error, widths, outputs)
        self._ports: deque[int] = deque()
        self._packets: Gatherer[T] = Gatherer()

    def expect(self, label: T, port: int, items: int) -> None:
        self._packets.expect(label, items * self._input_widths[port])
        self._ports.append(port)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Any input's arrival makes the scheduler ask again.
        if self.outbox:
            return [0] * ninputs
        return [int(not self._ports or self._ports[0] == port) for port in range(ninputs)]

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        taken = [0] * len(inputs)
        if outputs:
            self.outbox.lend(outputs[0])
        while self._ports:
            port = self._ports[0]
            items = inputs[port][taken[port] :]
            if not len(items):
                break
            samples = items.ravel()[: self._packets.missing]
            taken[port] += samples.size // self._input_widths[port]
            for label, packet in self._packets.feed(samples, borrow=True):
                self._ports.popleft()
                self.take_packet(label, packet)
        for port, count in enumerate(taken):
            if count:
                self.consume(port, count)
        return self.outbox.drain(outputs[0]) if outputs else 0

    def take_packet(self, label: T, packet: np.ndarray) -> None:
        """`packet` may be the scheduler's own buffer: copy whatever is kept."""
        raise NotImplementedError


class Outbox:
    """Packets on their way out of a block, which may take many calls to leave."""

    def __init__(self, block: Block, port: int = 0) -> None:
        self._block, self._port = block, port
        self._packets: deque[tuple[np.ndarray, Tags]] = deque()
        self._lent: np.ndarray = _NO_ROOM
        self._written = 0  # in this call of the scheduler's

    def __bool__(self) -> bool:
        return bool(self._packets)

    def put(self, samples: np.ndarray, tags: Tags = ()) -> None:
        """`tags` are (key, value) pairs for the first sample."""
        if samples.size:
            self._packets.append((samples, tags))

    def put_zeros(self, count: int, tags: Tags = ()) -> None:
        self.put(np.broadcast_to(np.complex64(0), count), tags)

    def lend(self, out: np.ndarray) -> None:
        """Let `claim` use the scheduler's buffer, until it is drained into."""
        self._lent = out

    def claim(self, shape: tuple[int, ...], tags: Tags = ()) -> np.ndarray:
        """Put a packet that the caller then fills in. If it can leave at once, it is not copied."""
        if self._packets or self._written + shape[0] > len(self._lent):
            self.put(packet := np.empty(shape, np.complex64), tags)
            return packet
        return self._place(self._lent, shape[0], tags)

    def drain(self, out: np.ndarray) -> int:
        while self._packets and self._written < len(out):
            samples, tags = self._packets.popleft()
            count = min(len(samples), len(out) - self._written)
            self._place(out, count, tags)[:] = samples[:count]
            if count < len(samples):
                self._packets.appendleft((samples[count:], ()))
        written, self._written, self._lent = self._written, 0, _NO_ROOM
        return written

    def _place(self, out: np.ndarray, count: int, tags: Tags) -> np.ndarray:
        for key, value in tags:
            at = self._block.nitems_written(self._port) + self._written
            self._block.add_item_tag(self._port, at, key, value)
        self._written += count
        return out[self._written - count : self._written]


class Gatherer(Generic[T]):
    """Cuts a stream back into the packets that were announced, in order."""

    def __init__(self) -> None:
        self._expected: deque[tuple[T, int]] = deque()
        self._packet = np.empty(0, np.complex64)
        self._filled = 0

    def expect(self, label: T, length: int) -> None:
        self._expected.append((label, length))

    @property
    def missing(self) -> int:
        """How many samples the next packet still needs."""
        return self._expected[0][1] - self._filled

    def feed(self, samples: np.ndarray, borrow: bool = False) -> Iterator[tuple[T, np.ndarray]]:
        """Yields each finished packet with its label.

        With `borrow` a packet may be a view of `samples`, neither to be kept nor changed.
        """
        while samples.size:
            label, length = self._expected[0]
            if borrow and not self._filled and length <= samples.size:
                self._expected.popleft()
                yield label, samples[:length]
                samples = samples[length:]
                continue
            if not self._filled:
                self._packet = np.empty(length, np.complex64)
            count = min(samples.size, length - self._filled)
            self._packet[self._filled : self._filled + count] = samples[:count]
            self._filled += count
            samples = samples[count:]
            if self._filled == length:
                self._expected.popleft()
                self._filled = 0
                yield label, self._packet
