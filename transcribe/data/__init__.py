"""Tables of observations, read as their publishers save them."""

from transcribe.data.reader import Observations, read_columns, read_observations
from transcribe.data.selection import Selection

__all__ = ["Observations", "Selection", "read_columns", "read_observations"]
