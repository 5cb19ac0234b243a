"""The yardstick, run under GNU Radio's interpreter: stock pulse shapers, gains, noise and a sum."""

import sys
import time

import numpy as np
from gnuradio import analog, blocks, gr
from gnuradio import filter as filters

SAMPLES_PER_SYMBOL = 4

devices, samples = map(int, sys.argv[1:])
symbols = np.exp(2j * np.pi * np.random.default_rng(0).uniform(size=8192)).tolist()
taps = filters.firdes.root_raised_cosine(1, SAMPLES_PER_SYMBOL, 1, 0.25, 65)
graph, adder = gr.top_block(), blocks.add_cc()
for device in range(devices):
    graph.connect(
        blocks.vector_source_c(symbols, True),
        filters.interp_fir_filter_ccf(SAMPLES_PER_SYMBOL, taps),
        blocks.multiply_const_cc(0.6 + 0.8j),
        (adder, device),
    )
graph.connect(analog.noise_source_c(analog.GR_GAUSSIAN, 0.1), (adder, devices))
graph.connect(
    adder, blocks.head(gr.sizeof_gr_complex, samples), blocks.null_sink(gr.sizeof_gr_complex)
)
began_s = time.perf_counter()
graph.run()
print(devices * samples / (time.perf_counter() - began_s))
