import numpy as np
import pytest

from matsim_workplace.errors import InputError
from matsim_workplace.formats.matsim.households import read_households, read_object_attributes

HOUSEHOLDS = """<households xmlns="http://www.matsim.org/files/dtd"><household id="0"/>
<household id="1"><members><personId refId="a"/><personId refId="b"/></members>
<vehicles><vehicleDefinitionId refId="v"/></vehicles><income period="year"> 1.2E4 </income>
<attributes><attribute name="k" class="c">x</attribute></attributes></household>
<household id="2"><members><personId refId="c"/></members></household></households>"""


def test_members_get_what_is_known_of_their_household(tmp_path):
    (path := tmp_path / "h.xml").write_text(HOUSEHOLDS)
    members = read_households(path, ["k", "absent"])
    assert members.person_ids.to_pylist() == ["a", "b", "c"]
    np.testing.assert_allclose(members.monthly_income, [1000, 1000, np.nan])
    assert members.vehicles.tolist() == [1, 1, 0]
    assert {k: v.to_pylist() for k, v in members.attributes.items()} == {"k": ["x", "x", None]}


@pytest.mark.parametrize("change", [("year", "decade"), ("1.2E4", "much")])
def test_an_unreadable_income_is_refused(tmp_path, change):
    (path := tmp_path / "h.xml").write_text(HOUSEHOLDS.replace(*change))
    with pytest.raises(InputError, match="line 3: an income"):
        read_households(path, [])


def test_object_attributes_are_read(tmp_path):
    (path := tmp_path / "a.xml").write_text(
        '<objectAttributes><object id="1"/><object id="2">'
        '<attribute name="k" class="c">x</attribute></object></objectAttributes>'
    )
    ids, found = read_object_attributes(path, ["k"])
    assert (ids.to_pylist(), found["k"].to_pylist()) == (["1", "2"], [None, "x"])
