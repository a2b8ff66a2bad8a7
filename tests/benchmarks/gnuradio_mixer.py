"""The mixing benchmark's other side. It runs under the Python that GNU Radio was packaged for.

Every transmitter's loop is rotated and delayed, one matrix block mixes all the delayed copies,
and each receiver adds noise from a stored table and rounds. This form is several times faster
than a filter or a channel model per path. Prints the CPU seconds of one run.
"""

import sys
import time

import numpy as np
from gnuradio import analog, blocks, gr


class Mixer(gr.top_block):
    def __init__(self, radios, taps, samples, buffer_items):
        super().__init__()
        self.parts, self.buffer_items = [], buffer_items
        rng = np.random.default_rng(0)
        weights = 0.01 * np.exp(2j * np.pi * rng.random((radios, radios * taps)))
        matrix = self.add(blocks.multiply_matrix_cc(weights.tolist(), gr.TPP_DONT))
        for radio in range(radios):
            loop = np.exp(2j * np.pi * rng.random(4096)).tolist()
            sent = self.add(blocks.rotator_cc(rng.uniform(-0.1, 0.1)))
            self.connect(self.add(blocks.vector_source_c(loop, True)), sent, (matrix, radio))
            for tap in range(1, taps):
                echo = self.add(blocks.delay(gr.sizeof_gr_complex, tap))
                self.connect(sent, echo, (matrix, tap * radios + radio))

            noisy = self.add(blocks.add_cc())
            table = analog.fastnoise_source_c(analog.GR_GAUSSIAN, 0.01, radio + 1)
            self.connect((matrix, radio), (noisy, 0))
            self.connect(self.add(table), (noisy, 1))
            self.connect(
                noisy,
                self.add(blocks.head(gr.sizeof_gr_complex, samples)),
                self.add(blocks.complex_to_interleaved_short(True, 2048.0)),
                blocks.null_sink(2 * gr.sizeof_short),
            )

    def add(self, block):
        if self.buffer_items:
            block.set_min_output_buffer(self.buffer_items)
        self.parts.append(block)
        return block


def cpu_s(*settings):
    graph = Mixer(*settings)
    start = time.process_time()
    graph.run()
    return time.process_time() - start


if __name__ == "__main__":
    gr.logging().set_default_level(gr.log_levels.err)
    print(cpu_s(*map(int, sys.argv[1:])))
