"""Text tables as people save them. What cannot be read for certain is a `ValueError`."""

from ._axis import Axis, find_axis
from ._cells import quoted
from ._table import Table, parse_table, read_table

__all__ = ["Axis", "Table", "find_axis", "parse_table", "quoted", "read_table"]
