"""A write that fails names the user's file, and leaves nothing behind."""

import errno
import os

import pytest

from rctbayes.core.checkpoints import open_checkpoint
from rctbayes.core.files import atomic


def test_a_link_into_a_missing_folder_is_named(tmp_path):
    (link := tmp_path / "run.zip").symlink_to(tmp_path / "gone" / "run.zip")
    with pytest.raises(FileNotFoundError, match=r"a link to .*gone") as error, atomic(link):
        pass
    assert error.value.filename == str(link) and "partial" not in str(error.value)
    with pytest.raises(ValueError, match="leads nowhere"), open_checkpoint(link, {}, 1):
        pass


def test_a_folder_in_the_way_is_named(tmp_path):
    (folder := tmp_path / "run.zip").mkdir()
    with pytest.raises(OSError, match=r"run\.zip") as error, atomic(folder):
        pass
    assert "partial" not in str(error.value) and list(tmp_path.iterdir()) == [folder]


def test_a_full_disk_is_named_and_the_old_file_kept(tmp_path):
    (path := tmp_path / "run.zip").write_text("old")
    with pytest.raises(OSError, match=r"No space.*run\.zip"), atomic(path):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_an_error_about_another_file_is_left_as_it_is(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv"), atomic(tmp_path / "run.zip"):
        (tmp_path / "absent.csv").read_text()
