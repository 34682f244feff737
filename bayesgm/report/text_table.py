"""A table of text cells, and its forms: Markdown, LaTeX and CSV. Users' names stay text in each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..support.text import printable, spreadsheet_text

if TYPE_CHECKING:
    import pandas as pd

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # Braces keep a bracket or a star from being read as an option of the line break before it.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "µ": r"$\mu$",
    "±": r"$\pm$",
    "–": "--",
    "Ω": r"$\Omega$",
    "∞": r"$\infty$",
}
_TO_LATEX = str.maketrans(_LATEX)
_TO_MARKDOWN = str.maketrans({mark: f"\\{mark}" for mark in "\\`*_[]<>|$&~#!"})


@dataclass(frozen=True, kw_only=True)
class TextTable:
    """A table as people read it. `numbers` holds the same in SI units, for programs."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str
    numbers: pd.DataFrame

    def markdown(self) -> str:
        def escape(text: str) -> str:
            return _one_line(text).translate(_TO_MARKDOWN)

        header, *rows = (" | ".join(map(escape, row)) for row in (self.header, *self.rows))
        grid = "\n".join(f"| {line} |" for line in (header, " | ".join(["---"] * len(self.header)), *rows))
        return f"**{escape(self.title)}.** {escape(self.caption)}\n\n{grid}\n"

    def latex(self) -> str:
        def escape(text: str) -> str:
            return _one_line(text).translate(_TO_LATEX)

        header, *rows = (" & ".join(map(escape, row)) + r" \\" for row in (self.header, *self.rows))
        caption, columns = escape(f"{self.title}. {self.caption}"), "l" * len(self.header)
        opening = [r"\begin{table}", rf"\caption{{{caption}}}", rf"\begin{{tabular}}{{{columns}}}"]
        body = [r"\hline", header, r"\hline", *rows, r"\hline"]
        return "\n".join([*opening, *body, r"\end{tabular}", r"\end{table}", ""])

    def csv(self) -> str:
        def inert(cell: object) -> object:
            return spreadsheet_text(printable(cell)) if isinstance(cell, str) else cell

        # The mark tells Excel that the file is UTF-8.
        return "\ufeff" + self.numbers.map(inert).to_csv(index=False, lineterminator="\n")


def _one_line(text: str) -> str:
    return printable(text).replace("\n", " ")
