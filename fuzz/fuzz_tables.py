"""Read a table, and each of its columns as ids and as numbers."""

from contextlib import suppress
from pathlib import Path

from harness import run

from matsim_workplace.errors import InputError
from matsim_workplace.formats.tables.reader import read_table
from matsim_workplace.formats.tables.table import Dialect

_SAVED = 'Jobs in 2030\n\nZone;Jobs;Land use\r\n007;1.234,5;Büro\r\n12.0;1\'000;"a\nb"\nTotal;2;\n'
SEEDS = [
    b"zone,jobs,x\n1,2.5,1e3\nNA,,-4\n",
    b'sep=|\nzone|jobs\n"a|""b"| 1,234.5\n\nSource: a census\n',
    b"zone\tjobs\n'=1\t1 000\nzone\tjobs\n2\tinf\nSumme A\t1000\n",
    _SAVED.encode("utf-8-sig"),
    _SAVED.encode("utf-16"),
    _SAVED.encode("cp1252"),
]
WORDS = ["zone", "jobs", "total", "sep=", "1e999", "nan", "−", "\u00a0", "\ufeff", '""', ",000"]


def target(data: bytes, path: Path) -> None:
    """Read a table in a dialect that the input's length picks."""
    dialect = Dialect({"jobs": "x"} if len(data) % 5 == 0 else {}, (None, ",", ".")[len(data) % 3])
    table = read_table(path, ["zone", "jobs"], dialect)
    for name in table.names[:4]:
        table.is_numeric(name)
        with suppress(InputError):
            assert (table.find(name, table.ids(name, unique=True)) >= 0).all()
        with suppress(InputError):
            assert len(table.amounts(name, empty=0)) == len(table)


if __name__ == "__main__":
    run(target, SEEDS, WORDS)
