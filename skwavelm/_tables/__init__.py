"""Text tables as people save them. What cannot be read for certain is a `ValueError`."""

from ._table import Table, read_table

__all__ = ["Table", "read_table"]
