import datetime
import math
import os
import stat

import numpy as np
import pytest

from finalphase.support.files import atomic, to_json, write_text


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    file = tmp_path / "new folder" / "file"
    write_text(file, "old")
    with pytest.raises(RuntimeError), atomic(file) as stream:
        stream.write(b"new")
        raise RuntimeError
    assert file.read_text() == "old"
    assert list(file.parent.iterdir()) == [file]


def test_a_folder_is_not_written_over(tmp_path):
    with pytest.raises(IsADirectoryError, match="it is a folder"):
        write_text(tmp_path, "text")


def test_json_is_strict():
    value = {"a": np.array([1.0, math.inf]), "b": (np.int8(2), math.nan), "c": datetime.date(2002, 1, 1)}
    assert to_json(value) == '{"a": [1.0, null], "b": [2, null], "c": "2002-01-01"}'


def mode(file):
    return stat.S_IMODE(file.stat().st_mode)


@pytest.mark.parametrize("permissions", [0o600, 0o640, 0o664])
def test_a_rewritten_file_keeps_its_permissions_and_its_draft_is_private(tmp_path, permissions):
    file = tmp_path / "file"
    file.write_text("old")
    file.chmod(permissions)
    os.utime(file, (0, 0))
    with atomic(file):
        (draft,) = set(tmp_path.iterdir()) - {file}
        assert mode(draft) == 0o600
    assert (mode(file), file.read_text()) == (permissions, "")
    assert file.stat().st_mtime > 0


def test_a_new_file_gets_the_usual_permissions(tmp_path):
    write_text(tmp_path / "ours", "")
    (tmp_path / "usual").write_text("")
    assert mode(tmp_path / "ours") == mode(tmp_path / "usual")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root may give a file to any group")
@pytest.mark.parametrize("allowed", [True, False])
def test_the_rights_of_a_group_never_pass_to_another(tmp_path, monkeypatch, allowed):
    def refuse(*_):
        raise PermissionError

    file = tmp_path / "file"
    file.touch()
    file.chmod(0o640)
    os.chown(file, 1234, 5678)
    if not allowed:
        monkeypatch.setattr(os, "chown", refuse)
    write_text(file, "new")
    expected = (1234, 5678, 0o640) if allowed else (0, os.getegid(), 0o600)
    assert (file.stat().st_uid, file.stat().st_gid, mode(file)) == expected
