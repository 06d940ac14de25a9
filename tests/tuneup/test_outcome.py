import numpy as np
import pytest
from helpers import with_qubit

import qiskit_nzcz as nz
from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.tuneup.design import as_played
from qiskit_nzcz.tuneup.experiments import PHASES, Bench, Experiment
from qiskit_nzcz.tuneup.fitting import Fit
from qiskit_nzcz.tuneup.in_circuit import circuit_sequences, error_in_circuits
from qiskit_nzcz.tuneup.outcome import _warnings
from qiskit_nzcz.tuneup.prediction import Predictor
from qiskit_nzcz.tuneup.rounds import Plan, Round
from qiskit_nzcz.tuneup.unknowns import Unknowns

CLAIMED = Estimate(1e-4, 5e-5)


def check_of(device, pair):
    bench = Bench(nz.calibrate(device, [pair]), pair)
    experiments = tuple(Experiment(s, p) for s in circuit_sequences(bench) for p in PHASES)
    plan = Plan(
        task="",
        number=1,
        stage="check",
        shots=1000,
        first_program=0,
        point={},
        experiments=experiments,
    )
    return Round(plan, bench)


@pytest.mark.parametrize(("gates", "phase"), [(1, 0.0), (1, 0.3), (4, -0.1)])
def test_a_phase_that_only_circuits_show_is_stated(lone_pair, gates, phase):
    """A phase on one qubit costs a fifth of its square."""
    device = lone_pair
    for q in (0, 1):  # the fit's lines always have a rise time
        device = with_qubit(device, q, line=nz.Line(rise_time=0.1e-9), line_estimate=None)
    check = check_of(device, (0, 1))
    unknowns = Unknowns(device, (0, 1))
    predictor = Predictor(unknowns, check.bench.lines)
    played = as_played(check.bench, list(check.plan.experiments))
    points = np.tile(unknowns.start, (2, 1))
    points[1, unknowns.columns("excess_fluxed_phase")] = phase
    right, wrong = predictor.probabilities(points, played)
    is_wrong = [[sequence.gates == gates] for sequence, _ in check.plan.experiments]
    chances = np.where(is_wrong, wrong, right).clip(0)
    counts = np.random.default_rng(1).multinomial(1000, chances / chances.sum(1, keepdims=True))

    fit = Fit(predictor, 1000, points[0])
    fit.add(played, counts / 1000, known=True)
    found = error_in_circuits(check, fit, CLAIMED)
    if phase:
        assert abs(found.value - phase**2 / 5) < 3 * found.uncertainty < 0.8 * phase**2 / 5
    else:
        assert found is None


@pytest.mark.slow
def test_a_parked_neighbour_is_named(device):
    (text,) = _warnings(check_of(nz.load_device("surface7"), (0, 4)), CLAIMED)
    assert "parks Z1" in text
    assert not list(_warnings(check_of(device, (0, 1)), CLAIMED))
