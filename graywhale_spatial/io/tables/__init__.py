"""Users' files, inline rows and DataFrames, read into checked tables with fixed columns."""

from graywhale_spatial.io.tables.inline import inline_rows
from graywhale_spatial.io.tables.opening import read_text
from graywhale_spatial.io.tables.reading import KINDS, read_table
from graywhale_spatial.io.tables.settings import TableSettings
from graywhale_spatial.io.tables.table import CheckedTable

__all__ = ["KINDS", "CheckedTable", "TableSettings", "inline_rows", "read_table", "read_text"]
