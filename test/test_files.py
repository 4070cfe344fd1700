import os
import stat

import pytest

from prdimp_ros.files import atomic_path, write_atomically


def test_a_reader_sees_the_old_file_until_the_new_one_is_whole(tmp_path):
    path = tmp_path / "track.mp4"
    path.write_text("old")
    with atomic_path(path) as scratch:
        scratch.write_text("new")
        assert (scratch.parent, scratch.suffix) == (tmp_path, ".mp4")
        assert path.read_text() == "old"
    assert path.read_text() == "new"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failed_write_keeps_the_old_file_and_leaves_nothing(tmp_path, failure):
    path = tmp_path / "track.csv"
    path.write_text("old")
    with pytest.raises(failure), atomic_path(path) as scratch:
        scratch.write_text("half")
        raise failure
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_writer_that_wrote_nothing_is_an_error(tmp_path):
    with pytest.raises(OSError), atomic_path(tmp_path / "track.mp4"):
        pass
    assert list(tmp_path.iterdir()) == []


def test_two_writers_do_not_share_a_scratch_file(tmp_path):
    with atomic_path(tmp_path / "report") as outer:
        outer.write_text("finishes last")
        write_atomically(tmp_path / "report", "finishes first")
    assert (tmp_path / "report").read_text() == "finishes last"


@pytest.mark.parametrize(("content", "expected"), [("é\n", b"\xc3\xa9\n"), (b"\0\r\n", b"\0\r\n")])
def test_text_is_utf8_and_folders_are_made(tmp_path, content, expected):
    path = tmp_path / "vol d'été" / "deep" / "notes.txt"
    write_atomically(str(path), content)
    assert path.read_bytes() == expected


def test_permissions_follow_the_umask(tmp_path):
    before = os.umask(0o027)
    try:
        write_atomically(tmp_path / "shared", "x")
    finally:
        os.umask(before)
    assert stat.S_IMODE((tmp_path / "shared").stat().st_mode) == 0o640
