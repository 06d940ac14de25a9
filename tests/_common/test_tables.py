import pytest

from qiskit_nzcz import NetZeroError
from qiskit_nzcz._common.tables import SECONDS, read_table


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    table = read_table(tmp_path / "t.csv")
    return table.need("time", "").in_units(SECONDS, None, "--time-unit"), table.need(
        "y", ""
    ).values()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "time_ns,y\n1,0.5\n2.5,-0.25\n",
        "Time (ns);Y\r\n1;0,5\r\n2,5;-0,25\r\n;\r\n",
        "y\ttime [µs]\n5e-1\t1E-3\n-,25\t0,0025".replace("5e-1", "0,5"),
        "Run 7, cooldown 3\n\n# time/ns   y\n1   0.5\n# pause\n2.5  -0.25\n",
        "y\ttime in ns\n0.5\t1\n-0.25\t2.5\n",
        "time (ns) y\n1 0,5\n2,5 -0,25\n",
        'Chip A,,\n"time","y",\nns,,\n"1","0,5",\n"2,5","-0,25",\n',
        ",time in ns, y (%), note\n0, 1, 50, ok\n,time in ns, y (%), note\n1, 2.5, -25, ok\n",
    ],
)
def test_tables_read_the_same_however_they_were_saved(tmp_path, text, encoding):
    times, values = read(tmp_path, text, encoding)
    assert times * 1e9 == pytest.approx([1, 2.5])
    assert values == pytest.approx([0.5, -0.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,y\n1,2\n3,4", "unit of column 'time' is unclear.*--time-unit"),
        ("1,2\n3,4", "no header"),
        ("time_ns,y\n1,2\n3,nan\n5,6\n7,8", "line 3.*'nan'"),
        ("time_ns,y\n1,2\n3,4\n5", "line 4.*not a finite"),
        ("time_ns;y\n1,000;2\n3.5;4", "one decimal mark"),
        ("time_ns,y,Y\n1,2,3\n4,5,6", "same quantity"),
        ("", "no rows"),
    ],
)
def test_what_is_unclear_is_named(tmp_path, text, message):
    with pytest.raises(NetZeroError, match=message):
        read(tmp_path, text)
