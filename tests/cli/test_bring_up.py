"""``nzcz bring-up``, in its first rounds. Any warning of guessed values would be an error here."""

import json
import shutil
from dataclasses import replace

import pytest
from helpers import DATA

import qiskit_nzcz as nz
from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.tuneup import session
from qiskit_nzcz.tuneup.chip.rounds import ChipFolder, ChipPlan

STORED = DATA / "format_1" / "bring_up"
COMMAND = ("bring-up", "--device", STORED / "guesses.toml", "--pair", "qH", "qM")
COUNTS = (STORED / "round_1" / "counts.json").read_text()


def test_a_lab_gets_one_round_after_another(nzcz, tmp_path):
    shutil.copytree(STORED / "round_1", tmp_path / "round_1")
    status, printed, _ = nzcz(*COMMAND, "--out", tmp_path)
    assert status == 0
    assert "round_2 for 1000 shots. Fill in counts_blank.json" in printed
    blank = json.loads((tmp_path / "round_2" / "counts_blank.json").read_text())
    assert list(blank) == sorted(x.parent.name for x in tmp_path.glob("round_2/*/waveforms.npz"))
    assert next(iter(blank)) == f"program_{len(json.loads(COUNTS)):03}"
    for name, counts in blank.items():
        manifest = json.loads((tmp_path / "round_2" / name / "manifest.json").read_text())
        assert counts == {"0" * len(manifest["measurements"]): 0}
    for extra, message in [
        ((), "round_2/counts.json is missing"),
        (("--shots", 500), "belongs to a bring-up with another"),
        (("--pair", 1, 2), "belongs to a bring-up with another"),
        (("--virtual", "starmon3"), "belongs to a bring-up with another"),
        (("--format", "csv"), "as npz, not as csv"),
    ]:
        status, _, said = nzcz(*COMMAND, "--out", tmp_path, *extra)
        assert (status, message in said) == (1, True)


@pytest.mark.parametrize("format", [(), ("--format", "npz")])
def test_a_rehearsal_has_its_faults_and_exports_only_if_asked(nzcz, tmp_path, monkeypatch, format):
    def stop(runner, round_):
        faults = {"thermal": 0.05, "level_2_reads_0": 0.9, "drift": 3e-5}
        expected = nz.VirtualChip(nz.load_device("starmon3_actual"), seed=3, **faults)
        assert runner._identity == expected._identity
        raise nz.NetZeroError("far enough")

    monkeypatch.setattr(session, "counts_from", stop)
    faults = ("--seed", 3, "--thermal", 0.05, "--level-2-reads-0", 0.9, "--drift", 3e-5)
    said = nzcz(*COMMAND, "--out", tmp_path, "--virtual", "starmon3_actual", *faults, *format)[2]
    assert "far enough" in said
    assert (tmp_path / "round_1" / "program_000").exists() == bool(format)


@pytest.mark.parametrize("command", ["bring-up", "tune-up"])
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        *(
            ((flag, 0), f"{flag} is for a simulated chip")
            for flag in ("--seed", "--thermal", "--level-2-reads-0", "--drift")
        ),
        (("--virtual", "starmon3", "--thermal", 5), "a chance from 0 to 0.5"),
        (("--pair", "qH", "qL"), "not coupled"),
        (("--format", "wav"), "hdawg"),
        (("--shape", "round"), "net_zero"),
        (("--shots", 10), "100"),
        (("--previous", "nowhere"), "nowhere"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_written(nzcz, tmp_path, command, flags, message):
    status, _, said = nzcz(command, "--out", tmp_path / "out", *flags)
    assert (status, message in said) == (1, True)
    assert not (tmp_path / "out").exists()


def test_the_table_names_what_is_left_out_and_the_biases(nzcz, tmp_path, monkeypatch):
    result = replace(
        nz.BringUp.load(STORED),
        left_out={"qL": "It is [deaf]."},
        least_zz_biases={"c1": Estimate(0.0123, 0.002)},
    )
    monkeypatch.setattr(session.Session, "run", lambda *_: result)
    printed = " ".join(nzcz(*COMMAND, "--out", tmp_path)[1].split())
    assert "qL It is [deaf]." in printed
    assert "c1 +12.3 +- 2.0 mV These biases are not set" in printed


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rounds")
    shutil.copytree(STORED / "round_1", folder / "round_1")
    rounds = ChipFolder(folder, ChipPlan.load(folder / "round_1" / "round.json").task)
    first = rounds.stored_round(1)

    def counts(text, encoding="utf-8"):
        (folder / "round_1" / "counts.json").write_text(text, encoding=encoding)
        return rounds.stored_counts(first)

    return counts


def test_counts_may_be_saved_in_other_ways(read):
    listed = json.loads(COUNTS)
    expected = [{int(bits, 2): n for bits, n in own.items()} for own in listed.values()]
    other = {
        name.upper(): {bits: float(n) for bits, n in own.items()}
        for name, own in reversed(listed.items())
    }
    assert read(COUNTS) == read(json.dumps(other), "utf-16") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (COUNTS.replace("program_001", "program_999"), "holds 'program_999'.*another round's"),
        (COUNTS.replace("program_001", "Program_000"), "'program_000' twice"),
        ("{}", "lacks 'program_000'"),
        ("[]", "holds a list"),
        (COUNTS[:-9], "cut short"),
        (json.dumps(json.loads(COUNTS) | {"program_001": {"0": 0}}), "program_001"),
        (COUNTS.replace("},", ".5},", 1), "whole numbers"),
    ],
    ids=range(7),
)
def test_wrong_counts_are_refused_with_the_files_name(read, text, message):
    with pytest.raises(nz.NetZeroError, match=f"counts.json.*{message}"):
        read(text)
