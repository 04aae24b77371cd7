import h5py
import numpy as np
import pyarrow as pa
import pytest

from matsim_workplace import InputError
from matsim_workplace.formats.omx import OmxFile, write_omx


@pytest.mark.parametrize(
    ("ids", "stored"), [(["12", "3"], [12, 3]), (["007", "Zürich"], [b"007", "Zürich".encode()])]
)
def test_a_written_file_has_the_standard_layout(tmp_path, ids, stored):
    write_omx(tmp_path / "s.omx", pa.array(ids), {"t": np.array([[1, 2], [np.inf, 4]], np.float32)})
    with h5py.File(tmp_path / "s.omx") as file:
        assert (file.attrs["OMX_VERSION"], file.attrs["SHAPE"].tolist()) == (b"0.2", [2, 2])
        assert file["lookup/zone_id"][:].tolist() == stored
        assert file["data/t"][:].tolist() == [[1, 2], [np.inf, 4]] and file["data/t"].chunks
    assert OmxFile(tmp_path / "s.omx", 9).lookups["zone_id"].to_pylist() == ids


def test_the_stated_missing_value_is_nan_and_a_cut_file_is_refused(tmp_path):
    path = tmp_path / "s.omx"
    with h5py.File(path, "w") as file:
        file.create_dataset("data/t", data=[[1, -1], [3, 4]]).attrs["NA"] = -1
    np.testing.assert_array_equal(OmxFile(path, 9).read("t"), [[1, np.nan], [3, 4]])
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(InputError, match="cannot be read as OMX"):
        OmxFile(path, 9)
