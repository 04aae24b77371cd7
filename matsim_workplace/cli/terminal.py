"""Assumptions, warnings and progress on the terminal."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    ProgressColumn,
    SpinnerColumn,
    Task,
    TextColumn,
    TimeElapsedColumn,
)
from rich.text import Text

from matsim_workplace.errors import counted
from matsim_workplace.journal import Advance, Journal, by_topic, ignore, paragraph
from matsim_workplace.report.headline import weighty


def console(*, stderr: bool = False) -> Console:
    """Make a console that prints users' text as it is, each message on one line."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def printable(text: str) -> str:
    """Spell out control characters, which could drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def print_hanging(screen: Console, label: Text, text: str) -> None:
    """Print text after a label: wrapped beside it on a terminal, and else on one line."""
    lines, indent = [printable(text)], len(label)
    if screen.is_terminal:
        lines = textwrap.wrap(lines[0], max(screen.width - indent, 20), break_on_hyphens=False)
    screen.print(Text.assemble(label, f"\n{' ' * indent}".join(lines)))


class _Rate(ProgressColumn):
    def render(self, task: Task) -> Text:
        unit, speed = task.fields["unit"], task.speed
        if not unit or not speed:
            return Text("")
        done = f"{task.percentage:3.0f}%" if task.total else f"{task.completed:,.0f} {unit}"
        rate = f"{speed / 1e6:,.1f} MB/s" if unit == "B" else f"{speed:,.0f} {unit}/s"
        return Text(f"{done}  {rate}", "cyan")


class TerminalJournal(Journal):
    """Prints each note as it comes, and shows a bar for each running step unless piped."""

    def __init__(self) -> None:
        super().__init__()
        self.quiet = False
        self._held: list[str] | None = []
        self._out, self._err = console(), console(stderr=True)
        columns = SpinnerColumn(), TextColumn("{task.description}"), BarColumn(), _Rate()
        self._progress = Progress(*columns, TimeElapsedColumn(), console=self._out, transient=True)

    def begin(self, *, quiet: bool) -> None:
        """Start printing, now that the settings say whether to be quiet."""
        held, self._held, self.quiet = self._held or [], None, quiet
        for text in held:
            self.show(text, warning=False)

    def show(self, text: str, *, warning: bool) -> None:
        if warning:
            # A live bar is redrawn only around lines that go through its own console.
            screen = self._out if self._progress.tasks and self._err.is_terminal else self._err
            print_hanging(screen, Text("Warning: ", "bold yellow"), text)
        elif self._held is not None:
            self._held.append(text)
        elif not self.quiet:
            self._out.print(Text.assemble(("- ", "dim"), printable(text)))

    @contextmanager
    def step(self, name: str, total: float | None = None, unit: str = "") -> Iterator[Advance]:
        if self.quiet or not self._out.is_terminal:
            yield ignore
            return
        if not self._progress.tasks:
            self._progress.start()
        task = self._progress.add_task(name, total=total, unit=unit)
        try:
            yield lambda amount: self._progress.advance(task, amount)
        finally:
            self._progress.remove_task(task)
            if not self._progress.tasks:
                self._progress.stop()


class ClosingJournal(TerminalJournal):
    """Keeps its notes for the closing lines, where they follow the verdict."""

    def __init__(self) -> None:
        super().__init__()
        self._is_live = False
        self._shown: set[str] = set()

    def warn_at_once(self) -> None:
        """Show the warnings so far, and each later one as it comes."""
        self._is_live = True
        self._print_warnings()

    def show(self, text: str, *, warning: bool) -> None:
        if warning and self._is_live:
            self._print_warnings()

    def tell(self, text: str) -> None:
        super().show(text, warning=False)

    def _print_warnings(self) -> None:
        for text in self.warnings:
            if text not in self._shown:
                self._shown.add(text)
                super().show(text, warning=True)

    def print_notes(self, *, again: bool = False, rest_in: str | None = None) -> None:
        """Print the warnings, also those already shown if `again`, and the assumptions by topic.

        With a file for the rest, only the assumptions that most affect the result are printed.
        """
        if again:
            self._shown.clear()
        self._print_warnings()
        if self.quiet or not self.assumptions:
            return
        self._out.print(Text("\nAssumed" if self.warnings else "Assumed", "bold"))
        notes = weighty(self.notes) if rest_in else self.notes
        groups = by_topic(notes)
        width = max(map(len, groups), default=0) + 2
        for topic, texts in groups.items():
            # A pipe gets a line for each, which can be searched and compared.
            lines = (
                [paragraph(topic, texts)]
                if self._out.is_terminal
                else [f"- {text}" for text in texts]
            )
            for number, line in enumerate(lines):
                print_hanging(self._out, Text(("" if number else topic).ljust(width), "cyan"), line)

        if rest_in:
            self._out.print(f"All {counted(len(self.assumptions), 'assumption')} are in {rest_in}.")
