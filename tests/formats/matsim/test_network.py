import numpy as np
import pytest

from matsim_workplace.errors import InputError
from matsim_workplace.formats.matsim.network import read_network
from matsim_workplace.formats.xml import document

NETWORK = """<network><nodes><node id="1" x="0" y="0"/>
<node id="01" x="10" y="4"/></nodes><links>
<link id="a" from="1" to="01" length="12" freespeed="Infinity"/>
<link id="b" from="01" to="1" length="13" freespeed="2" modes="cargo, pt"/>
<link id="c" from="1" to="1" length="0" freespeed="3" modes=""/></links></network>"""


@pytest.mark.parametrize("chunk_bytes", [10, 1000])
def test_links_are_read_with_the_default_mode(tmp_path, monkeypatch, chunk_bytes):
    monkeypatch.setattr(document, "CHUNK_BYTES", chunk_bytes)
    (path := tmp_path / "n.xml").write_text(NETWORK)
    network = read_network(path)
    assert network.link_points.tolist() == [[5, 2], [5, 2], [0, 0]]
    assert network.freespeed_m_s.tolist() == [np.inf, 2, 3]
    assert network.allows("car").tolist() == [True, False, False]
    assert network.allows("pt").tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('from="01"', 'from="9"', 'line 4: .*"9" is not in the network'),
        ('id="b"', 'id="a"', "line 4: duplicate link"),
        ('length="13"', "", "line 4: .*missing or negative"),
        ('x="10"', "", "line 2: a node with no x"),
    ],
)
def test_bad_networks_are_refused(tmp_path, old, new, message):
    (path := tmp_path / "n.xml").write_text(NETWORK.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_network(path)
