"""A table as it was understood."""

import csv
import io
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from graywhale_spatial.io.files import as_no_formula
from graywhale_spatial.runtime.errors import InputError, suggest

if TYPE_CHECKING:
    import pandas

Row = dict[str, Any]


@dataclass(frozen=True)
class CheckedTable:
    """Checked rows under the fixed columns of their kind.

    `notes` tells of every row that was left out and every interpretation that was made. `doubts` tells of
    anything that was read but may be a wrong number; each is also a note, after "doubt: ".
    """

    kind: str
    name: str
    rows: tuple[Row, ...]
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def column(self, name: str) -> list[Any]:
        """The values of one column, in the order of the rows."""
        if self.rows and name not in self.rows[0]:
            raise InputError(f"{self.name}: no column '{name}'; {suggest(name, self.rows[0])}")
        return [row[name] for row in self.rows]

    def to_csv(self) -> str:
        """CSV at full precision. An apostrophe precedes text that a spreadsheet would run as a formula."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(self.rows[0] if self.rows else ())
        writer.writerows([_written(value) for value in row.values()] for row in self.rows)
        return text.getvalue()

    def to_frame(self) -> "pandas.DataFrame":
        """The rows as a pandas DataFrame."""
        import pandas

        return pandas.DataFrame(list(self.rows))


def _written(value: str | float) -> str:
    return as_no_formula(value) if isinstance(value, str) else repr(value).removesuffix(".0")
