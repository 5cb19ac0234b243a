"""The yardstick, run under GNU Radio's interpreter: stock channel models and an adder."""

import sys
import time

import numpy as np
from gnuradio import blocks, channels, gr

devices, samples = map(int, sys.argv[1:])
signal = np.exp(2j * np.pi * np.random.default_rng(0).uniform(size=8192)).tolist()
graph, adder = gr.top_block(), blocks.add_cc()
for device in range(devices):
    model = channels.channel_model(noise_voltage=0.1, taps=[0.6 + 0.8j], noise_seed=device)
    graph.connect(blocks.vector_source_c(signal, True), model, (adder, device))
graph.connect(
    adder, blocks.head(gr.sizeof_gr_complex, samples), blocks.null_sink(gr.sizeof_gr_complex)
)
began_s = time.perf_counter()
graph.run()
print(devices * samples / (time.perf_counter() - began_s))
