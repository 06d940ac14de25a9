import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_nzcz.pulses.schedule import GatePulses, Operation, schedule_late
from qiskit_nzcz.pulses.timeline import Timeline

FLUX = GatePulses(label="f", duration=5, flux={0: np.arange(1.0, 6), 1: np.ones(5)})
DRIVE = GatePulses(label="d", duration=2, drive={0: np.array([1, 2j])})
SCHEDULE = schedule_late(
    [
        Operation("sx", (0,), 2, DRIVE),
        Operation("delay", (1,), 7),
        Operation("nz_cz", (0, 1), 5, FLUX),
        Operation("rz", (0,), angle=np.pi / 2),
        Operation("sx", (0,), 2, DRIVE),
    ]
)


def test_operations_start_as_late_as_they_can():
    assert [(op.name, op.start) for op in SCHEDULE.operations] == [
        ("sx", 5),
        ("nz_cz", 7),
        ("rz", 12),
        ("sx", 12),
    ]
    assert SCHEDULE.duration == 14


@given(st.integers(0, 14), st.integers(0, 14))
def test_any_window_is_a_slice_of_the_whole(a, b):
    start, stop = sorted((a, b))
    timeline = Timeline(SCHEDULE.operations)
    assert timeline.flux([0], start, stop)[0] == pytest.approx(
        ([0] * 7 + [1, 2, 3, 4, 5, 0, 0])[start:stop]
    )
    assert timeline.drive([0], start, stop)[0] == pytest.approx(
        ([0] * 5 + [1, 2j] + [0] * 5 + [1j, -2])[start:stop]
    )
