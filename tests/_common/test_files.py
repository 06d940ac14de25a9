import os

import pytest

from qiskit_nzcz import NetZeroError
from qiskit_nzcz._common.files import read_text, write_files


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, end):
    (tmp_path / "f").write_bytes(f"a µs{end}b".encode(encoding))
    assert read_text(tmp_path / "f", limit_mb=1) == "a µs\nb"


@pytest.mark.parametrize(
    ("data", "cause"), [(b"PK\3\4\0\0", "not a text"), (b"a" * 2**21, "1 MB")], ids=["zip", "big"]
)
def test_what_is_not_text_is_refused(tmp_path, data, cause):
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(NetZeroError, match=cause):
        read_text(tmp_path / "f", limit_mb=1)


def test_nothing_is_overwritten_unasked(tmp_path):
    (tmp_path / "b").write_text("old")
    with pytest.raises(NetZeroError, match="already exists"):
        write_files(tmp_path, {"a": "new", "b": "new"}, overwrite=False)
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"b": "old"}


@pytest.mark.parametrize("moves", [0, 1, 2])
def test_ctrl_c_in_mid_write_leaves_the_earlier_files(tmp_path, monkeypatch, moves):
    write_files(tmp_path, {"a": "old", "c": "old"}, overwrite=False)
    calls, real = iter(range(99)), os.replace

    def interrupted(source, target):
        if next(calls) == moves:
            raise KeyboardInterrupt
        real(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_files(tmp_path, dict.fromkeys("abc", "new"), overwrite=True)
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"a": "old", "c": "old"}


def test_another_code_page_is_pointed_out(tmp_path):
    (tmp_path / "a").write_bytes('name = "кубит"'.encode("cp1251"))
    with pytest.warns(UserWarning, match="save it as UTF-8"):
        read_text(tmp_path / "a", limit_mb=1)
