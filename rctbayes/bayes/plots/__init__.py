"""Plots of Bayesian results."""

from .by_condition import plot_designs
from .menu import plot_result, plot_sample_size

__all__ = ["plot_designs", "plot_result", "plot_sample_size"]
