"""qibolab's dummy, which plays nothing. A sequence is read as it is written."""

from collections import defaultdict

import numpy as np
from scipy.signal import lfilter

from benches import Played
from benches.qibolab_lab import LAB_FILTERS, QibolabBench, laid_out, qibolab

VOLTS = 2.5


class DummyBench(QibolabBench):
    acquisition_config = qibolab.AcquisitionConfig

    def flux_config(self, bias):
        return qibolab.DcConfig(offset=bias / VOLTS, filters=LAB_FILTERS)

    def make_controller(self):
        from qibolab.instruments.dummy import DummyInstrument

        bench = self

        class Listening(DummyInstrument):
            def play(self, configs, sequences, options, sweepers):
                bench.step("starts")
                results = super().play(configs, sequences, options, sweepers)
                for sequence in sequences:
                    bench.step("uploads")
                    bench.heard.append(bench.read(sequence, configs))
                    for channel, readout in sequence.acquisitions:
                        results[readout.id][:] = bench.bits[bench.index[channel]]
                return results

        return Listening(address="none", channels=self.channels(lambda _: [("", "")] * 4))

    def read(self, sequence, configs):
        played = Played(readouts=defaultdict(list))
        for channel, items in sequence.by_channel.items():
            q, config = self.index[channel], configs[channel]
            time, phase, pieces = 0, 0.0, []
            for item in items:
                if item.kind == "virtualz":
                    phase += item.phase
                elif item.kind == "pulse":
                    pieces.append((time, (item.i(1) + 1j * item.q(1)) * np.exp(1j * phase)))
                elif item.kind == "readout":
                    played.readouts[q].append(time)
                time += int(item.duration)
            if channel == self.modes[q].drive:
                played.drive[q], played.frequencies[q] = laid_out(pieces), config.frequency
            elif channel == self.modes[q].flux:
                taps = config.feedforward if config.filters else [1]
                played.flux[q] = VOLTS * lfilter(taps, config.feedback, laid_out(pieces).real)
        played.biases = {q: VOLTS * configs[each.flux].offset for q, each in enumerate(self.modes)}
        return played
