"""Study files."""

from verified_uq.study.reader import load
from verified_uq.study.study import Study

__all__ = ["Study", "load"]
