import pickle
from typing import Annotated

import numpy as np

from finalphase.support.arrays import Floats, Int32, Record, with_shared_dtype


class Timed(Record):
    time: float


class Row(Timed):
    count: Int32
    done: bool
    table: Annotated[Floats, (np.float64, 3)]


def test_a_record_has_its_bases_fields_and_then_its_own():
    fields = [("time", "f8"), ("count", "i4"), ("done", "?"), ("table", "f8", 3)]
    assert Row.zeros(2).dtype == np.dtype(fields, align=True)


def test_an_unpickled_array_gets_the_shared_dtype_back():
    rows = Row.zeros(2)
    rows["count"] = 7
    restored = with_shared_dtype(pickle.loads(pickle.dumps(rows)))
    assert restored.dtype is Row.dtype()
    assert restored["count"].tolist() == [7, 7]
