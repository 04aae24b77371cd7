import gzip

import pytest

from matsim_workplace.errors import InputError
from matsim_workplace.formats.matsim.config import Config, is_config
from matsim_workplace.formats.matsim.config_paths import path_for_matsim

CONFIG = """<config><module name="controler"><param name="outputDirectory" value="in"/></module>
<module name="plans"><param name="inputPlansFile" value="in\\p.xml"/>
<param name="inputCRS" value="null"/></module><module name="scoring">
<parameterset type="a"><parameterset type="b"><param name="k" value="1"/></parameterset>
</parameterset></module></config>"""


def test_a_changed_copy_runs_from_another_folder(tmp_path):
    for name in ("in", "out"):
        (tmp_path / name).mkdir()
    (tmp_path / "in/p.xml").touch()
    (path := tmp_path / "config.xml").write_text(CONFIG)
    config = Config(path)
    assert config.get("plans", "inputCRS") is config.get("scoring", "k") is None
    assert config.parameters("scoring", "b") == [{"k": "1"}]
    assert config.resolve("https://example.org/a.xml") is None
    assert config.resolve((tmp_path / "a b.xml").as_uri()) == tmp_path / "a b.xml"
    twin = config.copy()
    twin.rebase(tmp_path / "out")
    twin.set("facilities", "name", '<"&')
    twin.write(tmp_path / "out/config.xml")
    written = Config(tmp_path / "out/config.xml")
    assert written.get("plans", "inputPlansFile") == "../in/p.xml"
    assert written.get("controller", "outputDirectory") == "in"
    assert written.get("facilities", "name") == '<"&'
    assert config.get("facilities", "name") is None


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (CONFIG.encode("utf-16"), True),
        (gzip.compress(CONFIG.encode(), mtime=0), True),
        (f"<!--{' ' * 9000}-->{CONFIG}".encode(), True),
        (b"<!-- see <config> --><population/>", False),
        (b"# instead of a <config>\nseed = 1", False),
    ],
    ids=["utf-16", "gzip", "long comment", "population", "toml"],
)
def test_a_config_is_told_by_its_root(tmp_path, content, expected):
    (path := tmp_path / "file").write_bytes(content)
    assert is_config(path) is expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<config>\n<a></config>", "line 2: malformed"),
        ("<plans/>", "not a MATSim config"),
        ("<!DOCTYPE config [<!ENTITY a 'b'>]><config/>", "declares entities"),
    ],
)
def test_bad_configs_are_refused(tmp_path, text, message):
    (path := tmp_path / "c.xml").write_text(text)
    with pytest.raises(InputError, match=message):
        Config(path)


@pytest.mark.parametrize(
    ("name", "spelled"),
    [
        ("a%20b", "a%2520b"),
        ("a#b?", "a%23b%3F"),
        ("~a", "%7Ea"),
        ("a:b", "a%3Ab"),
        ("ä b+", "ä b+"),
    ],
)
def test_a_relative_path_is_spelled_and_read_as_a_url(tmp_path, name, spelled):
    (path := tmp_path / "config.xml").write_text("<config/>")
    (tmp_path / name).touch()
    assert path_for_matsim(tmp_path / name, tmp_path) == spelled
    assert Config(path).resolve(spelled) == tmp_path / name


def test_one_copy_does_not_stand_for_two_addresses(tmp_path):
    params = "".join(f'<param name="{n}" value="http://host.invalid/{n}/v.xml"/>' for n in "ab")
    (path := tmp_path / "config.xml").write_text(f"<config><module>{params}</module></config>")
    (tmp_path / "v.xml").touch()
    assert Config(path).find("http://host.invalid/a/v.xml") is None


def test_scoring_is_added_to_each_set_that_lacks_it(tmp_path):
    work = '<parameterset type="activityParams"><param name="activityType" value="work"/></parameterset>'
    sets = "".join(
        f'<parameterset type="scoringParameters"><param name="subpopulation" value="{name}"/>'
        f"<!-- a remark -->{types}</parameterset>"
        for name, types in (("default", work), ("person", ""))
    )
    (path := tmp_path / "c.xml").write_text(
        f'<config><module name="scoring"><!-- x -->{sets}</module></config>'
    )
    config = Config(path)
    assert [config.score("work", "08:00:00") for _ in range(2)] == [True, False]
    assert config.scored_types() == {"default": {"work"}, "person": {"work"}}
    assert len(config.parameters("scoring", "activityParams")) == 2
