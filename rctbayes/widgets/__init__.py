"""Tune a design by moving sliders in Jupyter."""

from .tuner_bayes import boundary_tuner
from .tuner_gsd import gsd_tuner

__all__ = [
    "boundary_tuner",
    "gsd_tuner",
]
