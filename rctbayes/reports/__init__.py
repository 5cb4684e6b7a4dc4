"""What a report's notebook calls: `Report`, and through `Report.parts` its kind's own sentences."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .report import Report

__all__ = ["Report"]


def __getattr__(name: str) -> object:
    # `Report` needs IPython, which the other modules of this folder do without.
    if name == "Report":
        from .report import Report

        return Report
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
