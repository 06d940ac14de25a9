import numpy as np
import pytest
from true_chips import true_chip

import qiskit_nzcz as nz
from qiskit_nzcz.device.writing import as_stored
from qiskit_nzcz.tuneup.design import as_played
from qiskit_nzcz.tuneup.experiments import PHASES, Bench, Experiment, Sequence
from qiskit_nzcz.tuneup.prediction import Predictor
from qiskit_nzcz.tuneup.unknowns import Unknowns


@pytest.mark.parametrize(
    ("seed", "faults"),
    [
        (0, {"thermal": (0, 0), "level_2_reads_0": (0, 0)}),
        (1, {"thermal": (0.02, 0.05), "level_2_reads_0": (0.3, 0.6)}),
    ],
)
def test_the_fits_model_agrees_with_the_circuit_simulator(device, seed, faults):
    unknowns = Unknowns(true_chip(device, (0, 1), seed, size=0.1), (0, 1))
    point = unknowns.start + 0.05 * unknowns.doubt * (np.array(unknowns.names) == "j1")
    for name, values in faults.items():
        point[unknowns.columns(f"fluxed_{name}", f"static_{name}")] = values
    bench = Bench(nz.calibrate(device, [(0, 1)]), (0, 1))
    sequences = [Sequence(3, 2, 1, ((0.16, 9),)), Sequence(wait=50, static=((-0.05, 20),))]
    experiments = [Experiment(s, setting) for s in sequences for setting in (*PHASES, "11", "10")]

    predictor = Predictor(unknowns, bench.lines)
    (predicted,) = predictor.probabilities(point[None], as_played(bench, experiments))
    programs = [bench.program(experiment, "trial") for experiment in experiments]
    options = {name: (*values, 0) for name, values in faults.items()}
    chip = nz.VirtualChip(unknowns.chip(point), seed=1, noise="markovian", **options)
    counts = chip(programs, 10**6)
    measured = [[each.get(bits, 0) / 1e6 for bits in ("00", "01", "10", "11")] for each in counts]
    assert predicted == pytest.approx(np.array(measured), abs=0.008)


@pytest.mark.parametrize("name", ["starmon3", "starmon3_actual", "surface17", "format_1"])
def test_a_device_survives_its_file(name):
    from helpers import DATA

    device = nz.load_device(DATA / "format_1/device.toml" if name == "format_1" else name)
    assert as_stored(device) == device
