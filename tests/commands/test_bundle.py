"""A bundle works elsewhere, with the sender's files gone."""

import hashlib
import shutil
import tarfile
import zipfile
from pathlib import Path

import pytest
from builders import Town, column, facility, workers
from lxml import etree

import matsim_workplace as mw
from matsim_workplace.commands.bundle.command import readme
from matsim_workplace.commands.bundle.local_paths import LocalText


@pytest.fixture
def sent(tmp_path):
    """A result whose config names two more files of one name, one of them by its whole path."""
    town = Town(tmp_path / "the sender" / "city")
    town.population(workers(6, work="a"))
    town.facilities([facility("a", (900, 0), 4), facility("b", (0, 900), 4)])
    town.network({"there": ((0, 0), (900, 0)), "back": ((900, 0), (0, 0))})
    (town.folder / "more").mkdir()
    town.write(None, "cost.yml", "one")
    other = town.write(None, "more/cost.yml", "two")
    config = town.config(eqasim={"costParametersPath": "cost.yml"}, own={"tableFile": str(other)})
    return town.assign(town.folder.parent / "result", config=config)


def stays_the_same(folder, tmp_path):
    again = mw.assign(base=folder, out=tmp_path / "again", no_report=True)
    before = column(mw.read_result(folder), "assignments", "facility_id")
    assert column(again, "assignments", "facility_id") == before
    assert again.summary["base"]["differences"] == []


def test_it_works_with_the_originals_gone(sent, tmp_path):
    varied = mw.assign(base=sent.folder, out=sent.folder.parent / "varied", no_report=True)
    with zipfile.ZipFile(mw.bundle(varied.folder, out=tmp_path / "handoff.zip")) as archive:
        archive.extractall(tmp_path / "there")
    shutil.rmtree(tmp_path / "the sender")
    folder = tmp_path / "there" / "handoff"
    files = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    assert [path for path, content in files.items() if b"sender" in content] == []
    lines = (folder / "SHA256SUMS").read_text().splitlines()
    assert len(lines) == len(files) - 1
    assert all(hashlib.sha256(files[folder / x[66:]]).hexdigest() == x[:64] for x in lines)
    config = etree.parse(folder / "config.xml")
    for name, content in (("costParametersPath", b"one"), ("tableFile", b"two")):
        assert files[folder / config.xpath(f"//param[@name='{name}']/@value")[0]] == content
    assert {fault.kind for fault in mw.check(folder).faults} <= {"activity_type"}
    stays_the_same(folder, tmp_path)
    change = mw.compare(folder / "base", folder, out=tmp_path / "change", no_report=True)
    assert change.summary["changed_facility"] == 0


def test_the_report_loses_the_senders_folders(tmp_path):
    town = Town(tmp_path / "the sender's & co")
    town.population(workers(3, work=(900, 0)))
    unused = town.write(None, "trams.xml", "<transitSchedule/>")
    transit = {"useTransit": "false", "transitScheduleFile": str(unused)}
    result = town.assign(config=town.config(transit=transit), no_report=False)
    assert b"sender" in (result.folder / "report.html").read_bytes()
    folder = mw.bundle(result.folder, out=tmp_path / "bundle")
    assert [path.name for path in folder.rglob("*.*") if b"sender" in path.read_bytes()] == []
    assert b"so trams.xml is not used" in (folder / "report.html").read_bytes()


def test_one_changed_byte_in_any_file_fails_the_check(sent, tmp_path):
    folder = mw.bundle(sent.folder, out=tmp_path / "bundle")
    for file in filter(Path.is_file, folder.rglob("*")):
        content = file.read_bytes()
        file.write_bytes(bytes([content[0] ^ 1]) + content[1:])
        assert [fault.kind for fault in mw.check(folder).faults] == ["checksum"]
        file.write_bytes(content)


@pytest.mark.parametrize("name", ["network.xml", "more/cost.yml"])
def test_a_changed_or_lost_input_is_refused(sent, tmp_path, name):
    file = tmp_path / "the sender" / "city" / name
    file.write_text("other")
    with pytest.raises(mw.InputError, match=f"{file.name}: this input has changed"):
        mw.bundle(sent.folder, out=tmp_path / "new" / "bundle")
    file.unlink()
    with pytest.raises(mw.InputError, match=f"{file.name}: this input is gone"):
        mw.bundle(sent.folder, out=tmp_path / "new" / "bundle")
    assert [path.name for path in tmp_path.iterdir()] == ["the sender"]


@pytest.mark.parametrize(
    ("name", "result"), [("written.tar.xz", "result"), ("../version1_more.tar.xz", "congested")]
)
def test_results_of_format_version_1(tmp_path, name, result):
    stored = Path(__file__).parents[1] / "store" / "version1"
    old = shutil.copytree(stored, tmp_path / "old")
    with tarfile.open(stored / name) as archive:
        for member in archive:
            (old / member.name).parent.mkdir(parents=True, exist_ok=True)
            (old / member.name).write_bytes(archive.extractfile(member).read())
    folder = mw.bundle(old / result, out=tmp_path / "bundle")
    shutil.rmtree(old)
    assert mw.check(folder).passed
    stays_the_same(folder, tmp_path)


def test_users_text_stays_text_and_loses_its_folders(sent):
    text = readme(sent.summary, ["<b>[a](b)\n# c"])
    assert "- &lt;b&gt;\\[a\\](b) # c\n" in text
    cut = LocalText([Path("/my data/city")])
    said = 'See "/my data/city/a.csv", C:\\x\\b.csv, ../../c/d.xml and https://e.org/f/g at 3 km/h.'
    assert cut(said) == 'See "a.csv", b.csv, d.xml and https://e.org/f/g at 3 km/h.'
