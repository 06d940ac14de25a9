import csv
import shutil
import tempfile

import numpy as np
import pytest
from helpers import DATA
from qiskit import QuantumCircuit
from true_chips import true_chip, true_error

import qiskit_nzcz as nz
from qiskit_nzcz.tuneup.rounds import Plan, read_counts

STORED = DATA / "format_1" / "tune_up"
DEVICE = "starmon3_qblox"


def play_exports(folder, chip, random):
    """Be a lab with its own software, which knows only the exported samples."""
    rows = []
    for path in sorted(folder.glob("program_*")):
        with np.load(path / "waveforms.npz") as file:
            rows_of = {
                kind: np.array([file[f"{kind}_q{q}"] for q in range(3)])
                for kind in ("flux_target", "flux_awg", "drive")
            }
            samples = nz.Waveforms(
                sample_rate=1e9, drive_frequencies=file["drive_frequencies"], **rows_of
            )
        circuit = QuantumCircuit(3, 2)
        circuit.x([0, 1])
        circuit.delay(samples.drive.shape[1] - 620, [0, 1])
        circuit.measure([0, 1], [0, 1])
        carrier = nz.compile_circuit(circuit, chip)
        chances = nz.simulate(carrier, waveforms=samples, noise="none").probabilities
        drawn = random.multinomial(1000, [chances[bits] for bits in ("00", "01", "10", "11")])
        rows.append([int(path.name[-3:]), *drawn])
    with open(folder / "counts.csv", "w", newline="") as file:
        csv.writer(file).writerows([["program", "n00", "n01", "n10", "n11"], *rows])


@pytest.mark.slow
def test_a_lab_with_its_own_software_goes_round_by_round(nzcz, tmp_path):
    chip, random = true_chip(nz.load_device(DEVICE), (0, 1), 7), np.random.default_rng(0)
    command = ("tune-up", "--device", DEVICE, "--shape", "sudden", "--out", tmp_path)
    for number in range(1, 8):
        status, printed, _ = nzcz(*command)
        assert status == 0
        if "final gate" in printed:
            break
        play_exports(tmp_path / f"round_{number}", chip, random)
    result = nz.TuneUp.load(tmp_path)
    assert true_error(chip, (0, 1), result.device, result.calibration)[0] < 1e-3
    assert (tmp_path / "tune_up.png").exists()
    with pytest.raises(nz.NetZeroWarning, match="Nothing was measured"):
        nzcz(*command, "--overwrite")


def test_missing_counts_and_other_arguments_are_named(nzcz, tmp_path):
    command = ("tune-up", "--device", DEVICE, "--out", tmp_path)
    status, printed, _ = nzcz(*command)
    assert (status, "counts.csv" in printed) == (0, True)
    assert len(list(tmp_path.glob("round_1/program_*/waveforms.npz"))) == 68
    for extra, message in [
        ((), "round_1/counts.csv is missing"),
        (("--shots", 500), "belongs to a tune-up with another"),
        (("--virtual", DEVICE), "belongs to a tune-up with another"),
        (("--format", "csv"), "as npz, not as csv"),
    ]:
        status, _, said = nzcz(*command, *extra)
        assert (status, message in said) == (1, True)


@pytest.mark.slow
def test_an_interrupted_tune_up_repeats_no_measurement(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    device = nz.load_device(DEVICE)
    virtual, calls = nz.VirtualChip(device, seed=1, noise="none"), []

    def runner(programs, shots):
        calls.append([program.waveforms().flux_awg for program in programs])
        if len(calls) > 1:
            raise OSError if len(calls) == 3 else KeyboardInterrupt
        return virtual(programs, shots)

    with pytest.raises(KeyboardInterrupt) as stop:
        nz.tune_up(device, (0, 1), runner, progress=False)
    (folder,) = tmp_path.glob("nzcz_tune_up_*")
    assert str(folder) in stop.value.__notes__[0]
    for failure in (OSError, KeyboardInterrupt):
        with pytest.raises(failure):
            nz.tune_up(device, (0, 1), runner, folder=folder, progress=False)
    assert list(map(len, calls)) == [68, 25, 25, 25]  # each round is one call
    assert all(map(np.array_equal, calls[1], calls[3]))
    assert list(tmp_path.glob("nzcz_tune_up_*")) == [folder]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda rows: rows[:-1], "has 0 rows for program 67"),
        (lambda rows: [*rows, rows[-1]], "has 2 rows for program 67"),
        (lambda rows: [*rows, "68,250,250,250,250"], "Is it another round's"),
        (lambda rows: [*rows[:-1], "67,1,2,3,4"], "add up to its 1000 shots"),
        (lambda rows: [*rows[:-1], "67,,,,"], "line 70"),
    ],
)
def test_wrong_counts_are_refused_with_the_files_name(tmp_path, edit, message):
    path = tmp_path / "counts.csv"
    path.write_text("\n".join(edit((STORED / "round_1/counts.csv").read_text().splitlines())))
    with pytest.raises(nz.NetZeroError, match=f"counts.csv.*{message}"):
        read_counts(path, Plan.load(STORED / "round_1/round.json"))


def test_a_stored_result_and_round_still_open(tmp_path):
    result = nz.TuneUp.load(STORED)
    assert result.error.value < 1e-3
    assert result.measured.shape == (result.programs, 4)

    def runner(programs, shots):
        raise KeyboardInterrupt(len(programs))

    shutil.copytree(STORED / "round_1", tmp_path / "round_1")
    with pytest.raises(KeyboardInterrupt, match="25"):  # the second round follows from the first
        nz.tune_up(nz.load_device(DATA / "format_1/starmon3.toml"), (0, 1), runner, folder=tmp_path)
