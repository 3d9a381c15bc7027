"""Tables as people save them. What cannot be read for certain gets a warning or an error."""

from ._axis import Axis, find_axis
from ._cells import quoted
from ._read import read_table
from ._table import Table

__all__ = ["Axis", "Table", "find_axis", "quoted", "read_table"]
