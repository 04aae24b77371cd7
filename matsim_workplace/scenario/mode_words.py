"""The modes that a table's own words and codes stand for."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path

import pyarrow.compute as pc

from matsim_workplace.arrays import FloatArray, StringArray, flags, positions, strings, take
from matsim_workplace.errors import NEGLIGIBLE, bad_input, listing, nearest
from matsim_workplace.formats.tables.table import Dialect, Table
from matsim_workplace.journal import Journal
from matsim_workplace.vocabulary import HOME, NOT_STATED, TABLE_MODES, YEAR, table_mode, words_of

MOST_WORDS = 200
_NO_MODE_COLUMN = re.compile(r"\b(time|min|dist\w*|km|cost|share|pct|zone|id|code|name|x|y|moe)\b")


def _given(word: str, dialect: Dialect) -> str | None:
    for theirs, mode in dialect.modes.items():
        if words_of(theirs) == words_of(word):
            dialect.used.add(f"modes.{theirs}")
            return mode.lower() if mode.lower() in (*TABLE_MODES, HOME) else mode
    return None


def meanings(words: StringArray, table: Table, kept: Collection[str] = ()) -> dict[str, str | None]:
    """Return the mode that each word means, by --modes or by the vocabulary; None if it is unknown.

    `kept` are modes that stay as they are spelt, since a model or a config knows them.
    """
    if len(distinct := words.drop_null().unique()) > MOST_WORDS:
        problem = f"{len(distinct):,} different modes are more than {MOST_WORDS}"
        raise bad_input(
            table.path, problem, f"Name the column of modes: {table.dialect.option('mode')}."
        )
    for word, mode in table.dialect.modes.items():
        if mode not in kept and table_mode(mode) is None:
            known = [*TABLE_MODES, HOME]
            remedy = (
                f"{nearest(mode, known, 'mode')}Use {', '.join(known)}, or a mode of the config."
            )
            raise bad_input(f"--modes {word}={mode}", f'"{mode}" is no known mode', remedy)
    return {
        word: _given(word, table.dialect) or (word if word in kept else table_mode(word))
        for word in sorted(distinct.to_pylist())
    }


def translated(words: StringArray, meaning: Mapping[str, str | None]) -> StringArray:
    """Put each word's mode in its place. An unknown word stays, and a mode that is not stated is null."""
    modes = strings(word if mode is None else mode or None for word, mode in meaning.items())
    return take(modes, positions(words, strings(meaning)))


def refuse_unknown(
    words: StringArray,
    weight: FloatArray,
    meaning: Mapping[str, str | None],
    path: Path,
    journal: Journal,
) -> dict[str, str | None]:
    """Refuse unknown words, unless so few workers have them that they can go without a mode."""
    unknown = [word for word, mode in meaning.items() if mode is None]
    share = weight[flags(pc.is_in(words, strings(unknown)))].sum() / max(weight.sum(), 1e-300)
    if share >= NEGLIGIBLE:
        pairs = ",".join(f"{words_of(word)}=MODE" for word in unknown[:12])
        raise bad_input(
            path,
            f"it is not known which modes {listing(unknown, 12)} are",
            f'Say so with --modes "{pairs}", where MODE is {", ".join(TABLE_MODES)} or {HOME}.',
        )
    settled = {word: mode or NOT_STATED for word, mode in meaning.items()}
    texts = {NOT_STATED: "no stated mode", HOME: "no trip"}
    if other := [
        f'"{word}" is {texts.get(mode, mode)}' for word, mode in settled.items() if word != mode
    ]:
        journal.assume("workers.modes", f"{path.name}: {', '.join(other)}; see --modes.")
    return {**settled}


def mode_columns(table: Table, others: Collection[str]) -> dict[str, str]:
    """Return the columns of counts that are named after modes, each with its name less any year.

    Beside the workers of one year, only that year's count.
    """
    year = YEAR.search(table.spelled("workers"))
    found = {}
    for name in (name for name in table.names if name not in others):
        word = YEAR.sub("", spelled := table.spelled(name)).strip(" _-")
        own_year = YEAR.search(spelled)
        is_mode = _given(word, table.dialect) or (
            table_mode(word) is not None and not _NO_MODE_COLUMN.search(words_of(word))
        )
        if is_mode and not (year and own_year and year[0] != own_year[0]) and table.is_count(name):
            found[name] = word
    return found


def given_columns(table: Table, columns: Mapping[str, str]) -> dict[str, str]:
    """Return those of some columns of modes that --modes names."""
    return {name: word for name, word in columns.items() if _given(word, table.dialect)}
