"""Moves the buffers of libhackrf.c between the real SoapyHackRF and the simulated channel.

The boards keep in step, and none moves until its driver is ready. A slow machine therefore slows
the stream, where a real board would slip.
"""

import ctypes
import os
import threading
import time

import numpy as np
from gnuradio import soapy
from world import FOLDER, Air, log, read_world, turn

from aircomp_sdr.simulation.impairments import add_leakage, resample
from aircomp_sdr.simulation.seeds import complex_normal

BUFFER_SAMPLES = 131_072
USB_TRANSFERS = 4
NOISE_SAMPLES = 32 * BUFFER_SAMPLES
# The gains at which a board passes the air's samples as they are.
UNITY_TRANSMIT_DB, UNITY_RECEIVE_DB = 30, 50
AMPLIFIER_DB = 11
LIBRARY = ctypes.CDLL(None)


def setting(name):
    return ctypes.c_int.in_dll(LIBRARY, f"stand_in_{name}").value


class Pump(threading.Thread):
    def __init__(self, block, serial, queue_buffers):
        super().__init__(daemon=True)
        self.block, self.serial, self.queue_buffers = block, serial, queue_buffers
        self.codes = np.zeros(2 * BUFFER_SAMPLES, np.int8)
        self.pumped = 0
        self.air = Air()
        self.rate_hz = read_world()["rate_hz"]

    def run(self):
        # Each board's place in the air's time, in buffers; 0 while it does not stream.
        places = np.asarray(np.memmap(FOLDER / "places", np.int64, "r+"))
        own = list(read_world()["boards"]).index(self.serial)
        while not setting("streaming"):
            time.sleep(0.001)
        places[own], due_s = max(places.max(), 1), time.monotonic()
        period_s = BUFFER_SAMPLES / self.rate_hz
        while setting("streaming"):
            time.sleep(max(due_s - time.monotonic(), 0.002))
            if places[own] == places[places > 0].min() and self.driver_ready():
                truth = read_world()["boards"][self.serial]
                self.move(int(places[own]) * BUFFER_SAMPLES, truth)
                places[own] += 1
                due_s = max(due_s + period_s, time.monotonic()) + truth.get("pause_s", 0)
        places[own] = 0

    def pump(self):
        LIBRARY.stand_in_pump(ctypes.c_void_p(self.codes.ctypes.data), self.codes.size)
        self.pumped += 1


class TransmitPump(Pump):
    def driver_ready(self):
        return self.block.nitems_read(0) >= (self.pumped + self.queue_buffers) * BUFFER_SAMPLES

    def move(self, air_samples, truth):
        counted = self.pumped * BUFFER_SAMPLES
        self.pump()
        used = self.codes.view(np.int16) != 0
        if not used.any():
            return
        first, last = int(used.argmax()), used.size - 1 - int(used[::-1].argmax())
        codes = self.codes[2 * first : 2 * last + 2].astype(np.float32)
        samples = (codes / np.float32(127)).view(np.complex64)
        if truth.get("keep_codes"):
            np.save(FOLDER / "draft.npy", self.codes)
            (FOLDER / "draft.npy").replace(FOLDER / "codes.npy")
        log(
            self.serial,
            "emission",
            first=counted + first,
            last=counted + last,
            peak=float(np.abs(samples).max()),
        )
        start = air_samples + USB_TRANSFERS * BUFFER_SAMPLES + first
        samples = turn(
            add_leakage(samples, -30, -30), truth.get("offset_hz", 0), self.rate_hz, start
        )
        gain_db = setting("txvga") + AMPLIFIER_DB * setting("amp") - UNITY_TRANSMIT_DB
        start, samples = resample(samples, start + truth.get("delay", 0), 0)
        self.air.radiate(truth.get("device", 0), start, complex(10 ** (gain_db / 20)), samples)


class ReceivePump(Pump):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.overflows = self.lost = 0
        # Drawing 8 MS/s afresh would take a quarter of a core from the nodes under test.
        self.rng = np.random.default_rng(0)
        self.noise = complex_normal(self.rng, NOISE_SAMPLES, read_world()["noise_var"])

    def driver_ready(self):
        return self.block.nitems_written(0) >= (self.pumped - self.lost - 1) * BUFFER_SAMPLES

    def move(self, air_samples, truth):
        gain_db = setting("lna") + setting("vga") + AMPLIFIER_DB * setting("amp") - UNITY_RECEIVE_DB
        gain = 127 * 10 ** (gain_db / 20)
        noise = self.noise[self.rng.integers(NOISE_SAMPLES - BUFFER_SAMPLES) :][:BUFFER_SAMPLES]
        samples = (noise.view(np.float32) * np.float32(gain)).view(np.complex64)
        samples += self.air.listen(air_samples, BUFFER_SAMPLES, complex(gain))
        if "other_user_hz" in truth:
            tone = np.full(BUFFER_SAMPLES, 10, np.complex64)
            samples = samples + turn(tone, truth["other_user_hz"], self.rate_hz, air_samples)
        # With the spike at DC that a HackRF has.
        parts = samples.view(np.float32)
        parts += 3
        self.codes[:] = np.rint(parts, out=parts).clip(-128, 127, out=parts)
        self.pump()
        if truth.get("overflows", 0) > self.overflows:
            # Far faster than the driver's reader, so that its own queue runs over.
            for _ in range(500):
                self.pump()
            self.overflows, self.lost = self.overflows + 1, self.lost + 500


def pumped(real_class, pump_class):
    def make(device, item, channels, address, stream_args, *others):
        block = real_class(device, item, channels, address, stream_args, *others)
        queue_buffers = int(stream_args.removeprefix("buffers=") or 15)
        pump_class(block, address.removeprefix("serial="), queue_buffers).start()
        return block

    return make


def install():
    # This raises unless the stand-in is loaded. Under its name, the real libhackrf cannot be.
    setting("streaming")
    # Loading one module by hand keeps SoapySDR from loading any by itself.
    load = ctypes.CDLL("libSoapySDR.so.0.8").SoapySDR_loadModule
    load.restype = ctypes.c_char_p
    error = load(os.fsencode(os.environ["STAND_IN_SOAPY_MODULE"]))
    assert not error, error
    soapy.sink, soapy.source = pumped(soapy.sink, TransmitPump), pumped(soapy.source, ReceivePump)
