import csv
import re

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from matsim_workplace.arrays import strings
from matsim_workplace.formats.tables.table_output import read_own_csv, write_csv


@given(st.lists(st.text("'=+-@\t\r\n\", 01aé", min_size=1, max_size=5), min_size=1, max_size=8))
def test_text_is_never_a_formula_and_reads_back(tmp_path, texts):
    path, numbers = tmp_path / "t.csv", np.arange(len(texts)) - 1.5
    labels = ["=" + text for text in texts]
    write_csv(path, {"zone_id": strings(texts), "use": strings(labels), "price": numbers})
    expected = {"zone_id": texts, "use": labels, "price": numbers.tolist()}
    assert read_own_csv(path).to_pydict() == expected
    with path.open(newline="", encoding="utf-8") as file:
        for cell, label, _ in list(csv.reader(file))[1:]:
            assert label.startswith("'=")
            assert cell[0] not in "=+-@\t\r" or re.fullmatch(r"-\d*", cell)
