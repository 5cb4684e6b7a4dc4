"""Design, simulate and monitor adaptive randomised trials."""

from .core import old_names as _old_names
from .core.version import __version__ as __version__

_old_names.keep_importable()

from .bayes.design.adaptive import interim_rar, interim_thompson
from .bayes.design.boundaries import (
    boundary_linear,
    boundary_obf,
    boundary_pocock,
    boundary_power,
    boundary_spending,
)
from .bayes.design.by_arm import interim_by_arm
from .bayes.design.conditions import build_conditions
from .bayes.design.design import build_design
from .bayes.design.goldilocks import interim_predictive
from .bayes.design.interim import (
    interim_continue,
    interim_futility_only,
    interim_success_futility,
)
from .bayes.design.user_rules import validate_modified_params
from .bayes.exact.history import prior_from_history
from .bayes.exact.priors import prior_mixture
from .bayes.models.analytical import analytical_power
from .bayes.models.ancova import build_model_ancova
from .bayes.models.binary import build_model_binary
from .bayes.models.catalogue import (
    build_model,
    list_predefined_models,
    required_fn_args,
)
from .bayes.models.count import build_model_count
from .bayes.models.normal import build_model_normal
from .bayes.models.survival import build_model_survival
from .bayes.monitoring.analysis import analyze
from .bayes.saving.storage import load
from .bayes.search.calibration import calibrate_boundary
from .bayes.search.comparison import (
    compare_boundaries,
    compare_designs,
    resummarize_boundaries,
)
from .bayes.search.sample_size import find_sample_size
from .bayes.simulation.power import power_analysis, run
from .bayes.simulation.training import train_npe
from .data.trial_data import read_trial

__all__ = [
    "analytical_power",
    "analyze",
    "boundary_linear",
    "boundary_obf",
    "boundary_pocock",
    "boundary_power",
    "boundary_spending",
    "build_conditions",
    "build_design",
    "build_model",
    "build_model_ancova",
    "build_model_binary",
    "build_model_count",
    "build_model_normal",
    "build_model_survival",
    "calibrate_boundary",
    "compare_boundaries",
    "compare_designs",
    "find_sample_size",
    "interim_by_arm",
    "interim_continue",
    "interim_futility_only",
    "interim_predictive",
    "interim_rar",
    "interim_success_futility",
    "interim_thompson",
    "list_predefined_models",
    "load",
    "power_analysis",
    "prior_from_history",
    "prior_mixture",
    "read_trial",
    "required_fn_args",
    "resummarize_boundaries",
    "run",
    "train_npe",
    "validate_modified_params",
]
