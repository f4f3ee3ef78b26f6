import contextlib
import resource

import numpy as np
import pytest

from acquisition.formats.writers import WRITERS, open_writer
from acquisition.model.errors import UserError
from tests.acquisition.formats.reading import read
from tests.acquisition.formats.writing import give, layout_of
from tests.commands import ergline

VALUES = np.random.default_rng(5).normal(20_000, 100, (1000, 2))


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_file_appears_only_when_it_is_whole(tmp_path, suffix):
    path = tmp_path / f"out{suffix.upper()}"
    with contextlib.closing(open_writer(path, layout_of())) as writer:
        give(writer, VALUES[:1])
        give(writer, VALUES[1:], 1)
        assert not path.exists()
    got = read(path)
    assert (got.info.labels, got.info.rate_hz, got.gaps) == (("OD", "OS"), 250, [])
    np.testing.assert_allclose(got.samples, VALUES, rtol=0, atol=1e-4)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", WRITERS)
def test_an_interruption_leaves_the_old_file(tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    path.write_text("old")
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        writer = open_writer(path, layout_of())
        stack.callback(writer.close)
        give(writer, VALUES)
        raise KeyboardInterrupt
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("suffix", [".csv", ".xdf", ".bdf"])
def test_a_full_disk_leaves_the_old_file(tmp_path, suffix):
    source, path = tmp_path / "in.csv", tmp_path / f"out{suffix}"
    np.savetxt(source, np.tile(VALUES, (100, 1)))
    path.write_text("old")
    done = ergline(
        *("clean", source, "-o", path, "--rate", 250, "--overwrite", "--filter", "none"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000)),
    )
    assert done.returncode != 0
    assert f"Cannot write {path}" in done.stderr
    assert (path.read_text(), set(tmp_path.iterdir())) == ("old", {source, path})


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link.csv").symlink_to("real.csv")
    open_writer(tmp_path / "link.csv", layout_of()).close()
    assert (tmp_path / "real.csv").read_text() == "time,OD,OS\n"


@pytest.mark.parametrize(
    ("name", "cause"), [("a.edf", ".bdf"), ("absent/a.csv", "No such"), ("folder.csv", "folder")]
)
def test_a_bad_destination(tmp_path, name, cause):
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(UserError, match=cause):
        open_writer(tmp_path / name, layout_of())
