import datetime
import math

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
