"""Every public argument is applied, and a slip in one is caught."""

import inspect
import warnings
from functools import partial

import numpy as np
import pytest
from support import reference

from rctbayes import gsd
from rctbayes.core.style import Figure

DESIGN = gsd.build_design(futility=gsd.spend_hsd(-2))
OTHER = gsd.build_design(beta=0.1, efficacy="pocock")
RISKS = {"design": DESIGN, "p_control": 0.3, "p_treat": 0.2}
MEANS = {"design": DESIGN, "delta": 0.3}
TIMES = {"design": DESIGN, "hr": 0.7, "hazard_control": 0.05, "enroll_periods": 12}
TIMES["min_followup"] = 12
COUNTS = {"events_control": 30, "n_control": 100, "events_treat": 20, "n_treat": 100}
COUNTS["direction"] = "less"
ARMS = {"mean_control": 40, "sd_control": 9, "n_control": 30, "direction": "less"}
ARMS |= {"mean_treat": 37, "sd_treat": 12, "n_treat": 50}
BINARY, NORMAL = gsd.size_binary(**RISKS), gsd.size_normal(**MEANS)
SURVIVAL, RUN = gsd.size_survival(**TIMES), {"n_sims": 200, "seed": 1}
SIMULATED, MONITORED = gsd.simulate(BINARY, **RUN), DESIGN.monitor(1.0)
EVENTS = {"time": [1, 2, 3, 4, 5, 6, 7, 8], "event": [1, 1, 1, 1, 0, 1, 1, 1], "treat": [0, 1] * 4}
RATES = {"design": DESIGN, "rate_control": 1.4, "rate_ratio": 0.75}
RULE = gsd.reestimate(NORMAL, n_max=900)
SOLVED = {"enroll_rates": {}, "enroll_duration": {"enroll_rates": [10, 20]}}
RECRUITED = {"n_total": 500, "n_events": 200, "min_followup": None}
PLOT = {"type": "spending", "scale": "p"}

# A function, the arguments of a sound call, and another value for each argument.
CALLS = [
    (
        gsd.build_design,
        {"futility": gsd.spend_hsd(-2)},
        {"timing": [0.5, 1], "alpha": 0.05, "beta": 0.1, "sided": 2, "efficacy": "pocock"}
        | {"futility": 0, "binding": True, "futility_at": [1], "efficacy_at": [2, 3]},
    ),
    (
        gsd.build_design,
        {"futility": gsd.spend_hsd(-2), "harm": "pocock", "harm_alpha": 0.1},
        {"spending_time": [0.2, 0.5, 1], "futility_spending_time": [0.2, 0.5, 1]}
        | {"harm": "obf", "harm_alpha": 0.05},
    ),
    (gsd.build_design, {"futility": 0.3}, {"futility_scale": "p"}),
    (
        gsd.power_binary,
        RISKS | {"n_total": 500, "direction": "less"},
        {"design": OTHER, "n_total": 400, "p_control": 0.35, "p_treat": 0.3, "ratio": 2}
        | {"margin": 0.05, "direction": "greater"},
    ),
    (
        gsd.power_normal,
        MEANS | {"n_total": 300, "direction": "greater"},
        {"design": OTHER, "n_total": 400, "delta": 0, "sd": 2, "ratio": 2, "margin": 0.4}
        | {"direction": "less", "test": "t"},
    ),
    (
        gsd.power_survival,
        TIMES
        | RECRUITED
        | {"hazard_control": [0.05, 0.03], "hazard_periods": [6]}
        | {"enroll_rates": [1, 2], "enroll_periods": [4, 8]},
        {"design": OTHER, "hr": 1, "hr0": 1.2, "ratio": 2, "hazard_control": [0.04, 0.03]}
        | {"hazard_periods": [3], "dropout_hazard": 0.01, "enroll_rates": [1, 3]}
        | {"enroll_periods": [6, 6], "n_total": 450, "n_events": 220, "direction": "greater"}
        | {"method": "schoenfeld"},
    ),
    (
        gsd.power_survival,
        TIMES | {"n_total": 500},
        {"min_followup": 6, "calendar_time": [12, 18, 24]},
    ),
    (
        gsd.size_counts,
        RATES,
        {"design": OTHER, "rate_control": 1, "rate_ratio": 0.6, "rate_ratio0": 1.2}
        | {"dispersion": 0.5, "exposure": 2, "ratio": 2},
    ),
    (
        gsd.z_logrank,
        EVENTS,
        {"time": [8, 2, 3, 4, 5, 6, 7, 1], "event": [1] * 8, "treat": [1, 0] * 4}
        | {"strata": list("aabbaabb"), "direction": "greater", "hr0": 1.3},
    ),
    (
        gsd.reestimate,
        {"trial": NORMAL, "n_max": 900},
        {"trial": BINARY, "conditional_power": 0.9, "n_min": 300, "n_max": 800, "drift": "design"},
    ),
    (RULE.size_at, {"interim": 1.6}, {"interim": 1.9}),
    (RULE.plot, {}, {"type": "comparison"}),
    (gsd.simulate, {"size": SURVIVAL, "hr": [1, 0.7], **RUN}, {"hr": 0.8, "hr_periods": [4]}),
    (DESIGN.monitor, {"z": 1.0}, {"spending_time": 0.2, "futility_spending_time": 0.2}),
    (
        DESIGN.monitor,
        {
            "z": gsd.z_binary(
                **{n: [x, 2 * x + 1] for n, x in list(COUNTS.items())[:4]}, direction="less"
            )
        },
        {"combination": "inverse_normal"},
    ),
    (gsd.spend_obf, {}, {}),
    (gsd.spend_pocock, {}, {}),
    (gsd.spend_hsd, {"gamma": -4}, {"gamma": -2}),
    (gsd.spend_power, {"rho": 3}, {"rho": 2}),
    (gsd.spend_custom, {"cumulative": [0.1, 0.4, 1]}, {"cumulative": [0.2, 0.4, 1]}),
    (gsd.wang_tsiatis, {"delta": 0}, {"delta": 0.25}),
    (gsd.haybittle_peto, {}, {"z": 3.3}),
    (
        gsd.size_binary,
        RISKS | {"p_treat": 0.29, "margin": 0.1, "direction": "less"},
        {"design": OTHER, "p_control": 0.35, "p_treat": 0.25, "ratio": 2, "margin": 0.05}
        | {"direction": "greater"},
    ),
    (
        gsd.size_normal,
        MEANS | {"margin": 0.5, "direction": "greater"},
        {"design": OTHER, "delta": 0.2, "sd": 2, "ratio": 2, "margin": 0.4, "direction": "less"}
        | {"test": "t"},
    ),
    (
        gsd.size_survival,
        TIMES
        | {"hazard_control": [0.05, 0.03], "hazard_periods": [6]}
        | {"enroll_rates": [1, 2], "enroll_periods": [4, 8]},
        {"design": OTHER, "hr": 0.6, "hr0": 1.2, "ratio": 2, "hazard_control": [0.04, 0.03]}
        | {"hazard_periods": [3], "dropout_hazard": 0.01, "enroll_rates": [1, 3]}
        | {"enroll_periods": [6, 6], "min_followup": 6, "calendar_time": [12, 18, 24]}
        | {"method": "schoenfeld"},
    ),
    (
        lambda solve_for: gsd.size_survival(**TIMES | SOLVED[solve_for], solve_for=solve_for),
        {"solve_for": "enroll_rates"},
        {"solve_for": "enroll_duration"},
    ),
    (
        gsd.z_binary,
        COUNTS,
        {"events_control": 31, "n_control": 90, "events_treat": 21, "n_treat": 90}
        | {"direction": "greater", "margin": 0.05},
    ),
    (
        gsd.z_normal,
        ARMS,
        {name: value + 1 for name, value in ARMS.items() if name != "direction"}
        | {"direction": "greater", "margin": 1, "equal_variance": False},
    ),
    (
        gsd.simulate,
        {"size": BINARY, **RUN},
        {"size": NORMAL, "p_treat": 0.25, "p_control": 0.35, "obey_futility": False}
        | {"n_sims": 300, "seed": 2},
    ),
    (gsd.simulate, {"size": NORMAL, **RUN}, {"delta": 0.2, "sd": 2}),
    (gsd.plot_designs, {"designs": [DESIGN]}, {"designs": [OTHER], **PLOT}),
    (
        DESIGN.monitor,
        {"z": 1.0, "se": 0.2, "direction": "greater"},
        {"z": 1.5, "timing": 0.4, "final": True, "se": 0.3, "null_value": -0.1}
        | {"direction": "less"},
    ),
    (DESIGN.operating, {"drift": 1}, {"drift": 2}),
    (DESIGN.conditional_power, {"look": 1, "z": 1}, {"look": 2, "z": 2, "drift": "design"}),
    (DESIGN.predictive_power, {"look": 1, "z": 1}, {"look": 2, "z": 2, "prior": (0, 1)}),
    (MONITORED.conditional_power, {}, {"drift": 1}),
    (MONITORED.predictive_power, {}, {"prior": (0, 1)}),
    (DESIGN.plot, {}, PLOT),
    (BINARY.plot, {}, PLOT),
    (MONITORED.plot, {}, {"type": "conditional_power"}),
    (SIMULATED.plot, {}, {"type": "expected_size"}),
]
# These say how a result is computed, and must not change it.
NO_EFFECT = {("simulate", "n_cores"), ("simulate", "verbose")}
WITH_OTHERS = {("size_survival", "solve_for")}  # it changes what other arguments mean
# Steps of the calculation, which the manual does not offer to users.
STEPS = {"solver", "closed", "effect_at", "drift_at", "null_at"}
STEPS |= {"spending_times", "between", "z_against"}


def numbers_in(result):
    """The figures of a result, and none of its words, which could merely echo an argument."""
    if isinstance(result, Figure):
        return [line.get_xydata().tolist() for ax in result.axes for line in ax.lines]
    if hasattr(result, "family"):
        result = gsd.build_design(efficacy=result)
    table = getattr(result, "table", getattr(result, "summary", None))
    return result if table is None else table.select_dtypes("number").round(12).to_csv()


def test_every_public_argument_has_a_case():
    functions = [getattr(gsd, name) for name in gsd.__all__]
    results = [DESIGN, BINARY, NORMAL, SURVIVAL, SIMULATED, MONITORED, DESIGN.operating(1), RULE]
    for result in [*results, gsd.z_binary(**COUNTS), gsd.z_normal(**ARMS)]:
        methods = inspect.getmembers(result, inspect.ismethod)
        functions += [m for name, m in methods if name[0] != "_" and name not in STEPS]
    needed = {(f.__qualname__, name) for f in functions for name in inspect.signature(f).parameters}
    assert (
        needed - WITH_OTHERS - {(f.__qualname__, name) for f, _, new in CALLS for name in new}
        == NO_EFFECT
    )


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("function", "usual", "new"), CALLS, ids=[c[0].__qualname__ for c in CALLS]
)
def test_each_argument_changes_the_result_and_sound_ones_get_no_warning(function, usual, new):
    before = numbers_in(function(**usual))
    for name, value in new.items():
        assert numbers_in(function(**usual | {name: value})) != before, name


def test_the_published_designs_get_no_warning():
    with warnings.catch_warnings(action="error"):
        for case in reference("gsd")["designs"]:
            assert gsd.build_design(**case["input"]).cautions == ()


binary, normal = partial(gsd.size_binary, **RISKS), partial(gsd.size_normal, **MEANS)
survival, counts = partial(gsd.size_survival, **TIMES), partial(gsd.z_binary, **COUNTS)
SLIPS = [
    (gsd.build_design, {"beta": 0.9}, "1 minus the power"),
    (gsd.build_design, {"alpha": 0.25}, "pass 0.025"),
    (gsd.build_design, {"alpha": 0.2, "beta": 0.025}, "swapped"),
    (gsd.build_design, {"efficacy": gsd.spend_hsd(4)}, "negative gamma"),
    (gsd.build_design, {"futility": gsd.spend_power(0.2)}, "rho above 1"),
    (gsd.build_design, {"futility": "obf", "futility_at": [3]}, "no effect"),
    (gsd.build_design, {"timing": [1], "futility": "obf"}, "no effect"),
    (
        gsd.build_design,
        {"futility": 0.7, "futility_scale": "conditional_power_design"},
        "such as 0.2",
    ),
    (gsd.build_design, {"timing": [1], "spending_time": [1]}, "moves no planned bound"),
    (DESIGN.monitor, {"z": 1, "timing": 1.1, "spending_time": 0.8}, "spends all the alpha"),
    (survival, {"enroll_periods": None, "solve_for": "enroll_duration"}, "give the real rate"),
    (survival, {"enroll_rates": 20, "solve_for": "enroll_duration"}, "it is solved for"),
    (partial(gsd.power_survival, **TIMES | RECRUITED), {"n_events": 40}, "before enrolment ends"),
    (partial(gsd.size_counts, **RATES), {"dispersion": 20}, "pass 0.05"),
    (partial(gsd.size_counts, **RATES), {"rate_ratio": 75}, "pass 0.75"),
    (partial(gsd.z_logrank, **EVENTS), {"event": [1, 0] * 4}, "not finite"),
    (partial(gsd.reestimate, NORMAL), {"n_max": 900, "conditional_power": 0.2}, "aim for"),
    (partial(gsd.reestimate, NORMAL), {"n_min": 500, "n_max": 500}, "never changes"),
    (binary, {"ratio": 50}, "size of an arm"),
    (binary, {"margin": 0.5, "direction": "less"}, "50 percentage points"),
    (binary, {"p_control": 0.04, "margin": 0.05, "direction": "greater"}, "at -1%"),
    (binary, {"margin": 0.05}, "Assuming direction"),
    (normal, {"delta": 5}, "`sd` is given"),
    (survival, {"hr": 70}, "pass 0.7"),
    (survival, {"hr": 1, "hr0": np.log(1.3)}, "not a logarithm"),
    (survival, {"hazard_control": 12}, "median"),
    (survival, {"dropout_hazard": 0.15}, "10% in 12 months"),
    (survival, {"hazard_periods": [6]}, "not used"),
    (survival, {"enroll_rates": 30}, "relative"),
    (counts, {"margin": 0.8}, "not a ratio"),
    (partial(gsd.z_normal, **ARMS), {"sd_control": 0.4, "sd_treat": 0.4}, "standard errors"),
    (DESIGN.monitor, {"z": 1, "timing": 2}, "not the number of the look"),
    (DESIGN.monitor, {"z": 25}, "chi-squared"),
    (DESIGN.monitor, {"z": [1, 2], "se": [0.2, 0.2]}, "not in step"),
    (DESIGN.monitor, {"z": 2, "se": 0.12, "null_value": 1.3, "direction": "less"}, "logarithm"),
    (partial(gsd.simulate, NORMAL, **RUN), {"delta": [0, -0.3]}, "check the sign"),
    (partial(gsd.simulate, binary(design=OTHER), **RUN), {"obey_futility": False}, "no effect"),
]


@pytest.mark.parametrize(("function", "slip", "words"), SLIPS)
def test_a_slip_warns_once_at_the_users_line_and_stays_in_the_printout(function, slip, words):
    with pytest.warns(UserWarning, match=words) as caught:
        result = function(**slip)
    assert [warning.filename for warning in caught] == [__file__]
    assert list(result.printout().cautions) == [str(caught[0].message)]


def test_results_built_on_a_slip_repeat_its_caution_but_not_its_warning():
    with pytest.warns(UserWarning, match="`beta`"):
        design = gsd.build_design(beta=0.9)
    with warnings.catch_warnings(action="error"):
        size = gsd.size_normal(design, delta=0.1)
        results = [size, gsd.simulate(size, **RUN), design.monitor(1), design.operating(0)]
        results.append(survival(design=design, calendar_time=[12, 18, 24]))
    assert all(result.printout().cautions == design.cautions for result in results)


@pytest.mark.parametrize(
    ("function", "slip", "words"),
    [
        (gsd.build_design, {"alpha": 0.975}, "pass 0.025"),
        (gsd.build_design, {"beta": 20}, "pass 0.2"),
        (gsd.build_design, {"timing": [50, 100]}, "divide each"),
        (gsd.build_design, {"efficacy_at": [0.5, 1]}, "`efficacy_at`"),
        (gsd.build_design, {"efficacy": gsd.haybittle_peto(0.001)}, "such as 3"),
        (gsd.build_design, {"efficacy": gsd.spend_custom([0.005, 0.01, 0.01])}, "end at 1"),
        (binary, {"margin": 1.3}, "not a ratio"),
        (counts, {"margin": 5}, "pass 0.1"),
        (survival, {"hr": np.log(0.7)}, "not its logarithm"),
        (DESIGN.monitor, {"z": counts(), "direction": "greater"}, "have their own"),
    ],
)
def test_nonsense_is_refused_with_its_remedy(function, slip, words):
    with pytest.raises(ValueError, match=words):
        function(**slip)


def test_a_futility_value_that_is_switched_off_is_announced():
    with pytest.warns(UserWarning, match="z for look 2"):
        gsd.build_design(futility=[0, 0.5], futility_at=[1])
