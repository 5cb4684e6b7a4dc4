"""Frequentist group-sequential trials: design, size, monitor and analyse."""

from .counts import size_counts
from .design import build_design
from .logrank import z_logrank
from .power import power_binary, power_normal, power_survival
from .reestimation import reestimate
from .simulation import simulate
from .sizes import plot_designs, size_binary, size_normal
from .spending import (
    haybittle_peto,
    spend_custom,
    spend_hsd,
    spend_obf,
    spend_pocock,
    spend_power,
    wang_tsiatis,
)
from .statistics import z_binary, z_normal
from .survival import size_survival

__all__ = [
    "build_design",
    "haybittle_peto",
    "plot_designs",
    "power_binary",
    "power_normal",
    "power_survival",
    "reestimate",
    "simulate",
    "size_binary",
    "size_counts",
    "size_normal",
    "size_survival",
    "spend_custom",
    "spend_hsd",
    "spend_obf",
    "spend_pocock",
    "spend_power",
    "wang_tsiatis",
    "z_binary",
    "z_logrank",
    "z_normal",
]
