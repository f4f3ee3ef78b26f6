from tests.commands import ergline


def rows(done):
    return [line.split() for line in done.stdout.splitlines()]


def test_lists_the_boards_and_with_all_brainflows_too():
    built_in, every = rows(ergline("profiles")), rows(ergline("profiles", "--all"))
    assert ["cyton-daisy", "16", "125", "Hz"] in [row[:4] for row in built_in]
    assert ["muse-s", "4", "256", "Hz"] in [row[:4] for row in every if row not in built_in]


def test_shows_what_a_file_comes_to_with_its_labels_as_text(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_text('base = "cyton"\ngain = 12\nchannels = ["\\u001b[2J"]\ntrigger = "D11"')
    shown = rows(ergline("profiles", path))
    assert ["\\x1b[2J", "signal", "microvolts", "375000"] in shown
    assert ["trigger", "D11"] in shown


def test_a_bad_profile_is_one_line():
    done = ergline("profiles", "cyton:rate_hz=1000")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "cannot send 1000 Hz" in done.stderr
