"""Read tables as people save them, choose the columns to cluster, and write results safely."""

from .columns import choose_columns
from .read import read_table
from .write import atomic_path, write_csv

__all__ = ["atomic_path", "choose_columns", "read_table", "write_csv"]
