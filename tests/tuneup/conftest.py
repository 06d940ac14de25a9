from pathlib import Path
from typing import NamedTuple

import pytest
from unknown_chips import rehearsal

import qiskit_nzcz as nz


class BroughtUp(NamedTuple):
    """The ``file`` of guesses, the true ``chip`` before its drift, and the ``folder`` of rounds."""

    file: nz.Device
    chip: nz.Device
    result: nz.BringUp
    folder: Path


@pytest.fixture(scope="session")
def brought_up(device, tmp_path_factory):
    """A bring-up of qH-qM, on a chip with all faults. Copy its folder before changing it.

    Mark its tests ``slow`` and ``xdist_group("brought_up")``, so that it is made once.
    """
    file, virtual = rehearsal(device, seed=1)
    folder = tmp_path_factory.mktemp("brought_up")

    def runner(programs, shots):  # as a lab's, so that any other may go on with the folder
        return virtual(programs, shots)

    result = nz.bring_up(file, runner, [("qH", "qM")], folder=folder, progress=False)
    return BroughtUp(file, virtual._first_chip, result, folder)
