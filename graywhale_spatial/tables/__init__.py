"""Users' files, inline rows and DataFrames, read into checked tables with fixed columns."""

from graywhale_spatial.tables.files import read_text
from graywhale_spatial.tables.inline import inline_rows
from graywhale_spatial.tables.reading import KINDS, read_table
from graywhale_spatial.tables.settings import TableSettings
from graywhale_spatial.tables.table import CheckedTable

__all__ = ["KINDS", "CheckedTable", "TableSettings", "inline_rows", "read_table", "read_text"]
