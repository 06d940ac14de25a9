from helpers import STARMON3


def test_a_new_file_is_valid_and_is_not_overwritten(nzcz, tmp_path):
    assert nzcz("device", "init", tmp_path / "d.toml")[0] == 0
    status, out, _ = nzcz("device", "check", tmp_path / "d.toml")
    assert status == 0
    assert "fit-line" in out
    assert "already exists" in nzcz("device", "init", tmp_path / "d.toml")[2]


def test_check_shows_the_figures_and_the_doubts(nzcz, tmp_path):
    out = nzcz("device", "check", "starmon3")[1]
    assert all(words in out for words in ("+0.161 -0.255", "24.7 ns", "-0.39 MHz", "Nothing looks"))
    text = (
        STARMON3.replace("-331", "-130")
        .replace("j1_mhz = 17.2", "j1_mhz = 8")
        .replace("v = 2.5", "v = 1")
    )
    (tmp_path / "d.toml").write_text(text)
    out = nzcz("device", "check", tmp_path / "d.toml")[1]
    assert all(
        words in out for words in ("-130 MHz is unusual", "qM-qL: timing.cz_strong_ns", "range_v")
    )
