"""Two-stage adaptive cluster randomised trials with exact type I error."""

from .analysis import analyze
from .builtin import crossover_crt, parallel_crt, stepped_wedge_crt
from .comparison import compare_to_fixed, find_pareto
from .design import crt_design
from .fixed import fixed_design
from .guide import custom_design_help
from .information import efficient_score_decomposition, layout_information
from .interim import interim_analysis
from .planning import adaptive_analysis
from .simulation import simulate
from .specs import crt_design_spec

__all__ = [
    "adaptive_analysis",
    "analyze",
    "compare_to_fixed",
    "crossover_crt",
    "crt_design",
    "crt_design_spec",
    "custom_design_help",
    "efficient_score_decomposition",
    "find_pareto",
    "fixed_design",
    "interim_analysis",
    "layout_information",
    "parallel_crt",
    "simulate",
    "stepped_wedge_crt",
]
