"""The fields of a MATPOWER case file. It is a MATLAB program, of which only plain assignments are read."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tepplat.plugin import InputError

_STRING = r"'[^'\n]*+'" + r'|"[^"\n]*+"'
_STRING_OR_COMMENT = re.compile(rf"({_STRING})|[%#].*")
_SKIPPED = re.compile(r"(?:[\s;,]++|function\b.*|(?:end|endfunction|return)\b)*+")
_ASSIGNMENT = re.compile(
    rf"""\w++\.(?P<field>[\w.]++)[ \t]*+=[ \t]*+
    (?P<value> \[[^\]]*+\] | \{{(?:{_STRING}|[^}}'"])*+\}} | {_STRING} | [-+.\w]++ )
    [ \t]*+(?=[;,\n]|\Z)""",
    re.VERBOSE,
)
_COLUMN_NAMES = re.compile(r"^%column_names%(.*+)\s*+\w++\.(\w++)", re.MULTILINE)
_CONTINUED = "\x1f"  # stands for a line end after `...`: white space, and still counted as a line


@dataclass(frozen=True)
class CaseFile:
    """The text of each field, and the column names that PowerModels' comments give to some."""

    path: Path
    fields: dict[str, str]
    column_names: dict[str, list[str]]

    @classmethod
    def parse(cls, text: str, path: Path) -> CaseFile:
        code = _without_comments(text)
        fields = {}
        position = 0
        while (position := _SKIPPED.match(code, position).end()) < len(code):  # type: ignore[union-attr]
            if not (assignment := _ASSIGNMENT.match(code, position)):
                line = 1 + code.count("\n", 0, position) + code.count(_CONTINUED, 0, position)
                statement = code[position : position + 60].partition("\n")[0].strip()
                raise InputError(
                    f"'{statement}' is not a plain assignment of numbers, and it may change the data",
                    file=f"{path}, line {line}",
                    remedy="Load the case in MATPOWER and write it out again with savecase.",
                )
            fields[assignment["field"]] = assignment["value"]
            position = assignment.end()
        return cls(path, fields, {field: names.split() for names, field in _COLUMN_NAMES.findall(text)})

    def error(self, field: str, row: object, column: str | None, cause: str, remedy: str) -> InputError:
        return InputError(cause, file=f"{self.path}, mpc.{field}", row=row, column=column, remedy=remedy)

    def strings(self, field: str) -> list[str]:
        """The texts of a cell array, in which a doubled quote stands for one."""
        quoted = re.findall(r"(?:'[^'\n]*+')++" + r'|"[^"\n]*+"', self.fields.get(field, ""))
        return [text[1:-1].replace("''", "'").strip() for text in quoted]

    def rows(self, field: str) -> list[list[float]]:
        lines = re.split(r"[;\n]", self.fields.get(field, "").strip("[]").replace(",", " "))
        rows = []
        for number, cells in enumerate(filter(None, map(str.split, lines)), 1):
            try:
                rows.append([float(cell) for cell in cells])
            except ValueError as error:
                cell = str(error).rpartition(": ")[2][:40]
                raise self.error(field, number, None, f"{cell} is not a number", "Write its value.") from None
        return rows

    def table(self, field: str, columns: str, required: int) -> pd.DataFrame:
        """A matrix with its rows numbered from 1. Columns past the first `required` default to 0."""
        names = columns.split()
        rows = self.rows(field)
        for number, row in enumerate(rows, 1):
            if len(row) < required or len(row) != len(rows[0]):
                cause = f"it has {len(row)} values, not {max(required, len(rows[0]))}"
                raise self.error(field, number, None, cause, f"Its columns are {', '.join(names)}.")
        table = pd.DataFrame(np.array(rows) if rows else None, index=range(1, len(rows) + 1), dtype=float)
        table = table.reindex(columns=range(len(names)), fill_value=0.0).set_axis(names, axis="columns")
        for column in names:
            self.refuse(field, table[column].isna(), column, "NaN is not a number", "Give a value.")
        return table

    def refuse(self, field: str, is_bad: pd.Series, column: str, cause: str, remedy: str) -> None:
        if is_bad.any():
            raise self.error(field, is_bad.idxmax(), column, cause, remedy)


def _without_comments(text: str) -> str:
    parts = []
    depth = 0
    for line in text.split("\n"):
        depth += line.strip() == "%{"
        code = "" if depth else _STRING_OR_COMMENT.sub(lambda match: match[1] or "", line)
        depth -= depth > 0 and line.strip() == "%}"
        before, dots, _ = code.partition("...")
        parts.append(before + _CONTINUED if dots and "'" not in before else code + "\n")
    return "".join(parts)
