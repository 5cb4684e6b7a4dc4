"""Every argument is applied, slips are noticed, limits act first and labels are true."""

import itertools
import re

import pytest
import vaccine_oracle as oracle
from each_argument import Call, Told, every_argument, without_a_call

from rctbayes import gsd, vaccine
from rctbayes.studies.kinds.vaccine import operating_table, simulation_words
from rctbayes.studies.study import study_from_text

pytestmark = pytest.mark.filterwarnings("error")
TEST = oracle.EXAMPLE | {"futility_at": [1, 2]}
OTHER_TEST = {"ve0": 0, "ve1": 0.7, "ratio": 1, "alpha": 0.05, "beta": 0.2, "futility_at": [2]}
OTHER_TEST |= {"efficacy": gsd.spend_obf(), "futility": gsd.spend_hsd(3)}
SEASONS = TEST | {"attack_rate": 0.003}
BAYES = {"events": [12, 24, 36], "ve0": 0.3, "ve1": 0.8, "prior": (1, 1), "p_sig_scs": 0.99}
BAYES |= {"futility_predictive": 0.05}
SEASONAL, BAYESIAN = vaccine.seasonal_design(**SEASONS), vaccine.bayesian_design(**BAYES)
EXACT = vaccine.exact_design([12, 24, 36], **TEST)
RUN = {"design": SEASONAL, "adaptive": True, "n_sims": 200, "seed": 1}
RUN |= {"attack_rate": [0.001, 0.006]}
SIMULATED = vaccine.simulate_seasons(**RUN)
PLOTS = {"type": "spending", "x": [5], "compare": BAYESIAN}
P_VALUES = {"x": [5, 11]}, {"x": [4, 10], "method": "smallest"}
CALLS = {
    "exact": Call(
        vaccine.exact_design, TEST | {"events": [12, 24, 36]}, OTHER_TEST | {"events": [20, 40]}
    ),
    "seasonal": Call(
        vaccine.seasonal_design,
        SEASONS,
        OTHER_TEST
        | {"attack_rate": 0.01, "n_seasons": 4, "dropout": 0.2, "final_events": 50}
        | {"season_months": 4, "enroll_months": 3},
    ),
    "bayesian": Call(
        vaccine.bayesian_design,
        BAYES,
        {"events": [20, 40], "ve0": 0, "ve1": 0.7, "ratio": 2, "prior": (3, 3), "p_sig_scs": 0.9}
        | {"futility_predictive": 0.3, "futility_at": [2]},
    ),
    "simulate": Call(
        vaccine.simulate_seasons,
        RUN,
        {"design": vaccine.seasonal_design(**SEASONS, dropout=0.2), "ve": 0.5, "adaptive": False}
        | {"attack_rate": 0.002, "max_multiplier": 3, "carry_over": False, "n_sims": 300, "seed": 2}
        | {"final_full_spending": False},
    ),
    "update": Call(
        EXACT.update,
        {"events": [14, 25]},
        {"events": [14], "max_spend": True, "spending_time": [0.1, 0.2]}
        | {"futility_spending_time": [0.1, 0.2]},
    ),
    "bayesian update": Call(
        BAYESIAN.update, {"events": [12, 24]}, {"events": [24], "max_spend": True, "alpha": 0.001}
    ),
    "monitor": Call(EXACT.monitor, {"x": [5]}, {"x": [6]}),
    "bayesian monitor": Call(BAYESIAN.monitor, {"x": [5]}, {"x": [6]}),
    "repeated": Call(EXACT.repeated_p_values, *P_VALUES),
    "sequential": Call(EXACT.sequential_p_value, *P_VALUES),
    "operating": Call(EXACT.operating, {"ve": 0.5}, {"ve": 0.6}),
}
FIGURES = {
    "plot": Call(EXACT.plot, {}, PLOTS),
    "seasonal plot": Call(SEASONAL.plot, {}, PLOTS),
    "monitoring plot": Call(EXACT.monitor([5]).plot, {}),
    "simulation plot": Call(SIMULATED.plot, {}),
}


def test_every_public_function_has_a_case():
    results = SEASONAL, EXACT, BAYESIAN, SIMULATED, EXACT.monitor([5]), BAYESIAN.monitor([5])
    assert without_a_call(CALLS | FIGURES, vaccine, *results) == []


@pytest.mark.parametrize(("call", "name"), every_argument(CALLS))
def test_each_argument_changes_the_result(call, name):
    CALLS[call].check(name)


@pytest.mark.parametrize(("call", "name"), every_argument(FIGURES))
def test_each_argument_of_a_plot_changes_it_or_is_refused(call, name):
    if name in FIGURES[call].others:
        return FIGURES[call].check(name)
    with pytest.raises(ValueError, match=f"`{name}` is"):
        FIGURES[call].run(**{name: {"ve": [0.5], "type": "power"}[name]})


@pytest.mark.parametrize(
    ("call", "usual", "name", "told"),
    [
        ("exact", {"futility": None, "futility_at": None}, "beta", Told(0.01, "moves no bound")),
        ("exact", {}, "futility_at", Told([3], "never stops the trial early")),
        ("bayesian", {}, "futility_at", Told([3], "never stops the trial early")),
        ("update", {"max_spend": True}, "spending_time", Told([0.3, 0.6], "replaces the last")),
        ("simulate", {"adaptive": False}, "max_multiplier", Told(3, "has no effect")),
        ("simulate", {}, "max_multiplier", Told(1, "`adaptive` has no effect")),
    ],
)
def test_an_argument_that_cannot_act_is_explained(call, usual, name, told):
    Call(CALLS[call].function, CALLS[call].usual | usual, {name: told}).check(name)


@pytest.mark.parametrize(
    ("call", "name", "value", "words"),
    [
        ("exact", "beta", 0.9, "1 minus the power; for 90% power, pass 0.1"),
        ("exact", "alpha", 0.25, "pass 0.025"),
        ("exact", "ve0", -10, "for -10%, pass -0.1"),
        ("exact", "ratio", 50, "for equal arms, pass 1"),
        ("exact", "events", [5_000, 10_000, 15_000], "not participants"),
        ("seasonal", "beta", 0.8, "1 minus the power"),
        ("seasonal", "attack_rate", 0.3, "for 0.3%, pass 0.003"),
        ("seasonal", "dropout", 0.9, "pass 0.1"),
        ("seasonal", "season_months", 0.5, "pass 6"),
        ("bayesian", "p_sig_scs", 0.025, "did you mean 0.975"),
        ("bayesian", "futility_predictive", 0.95, "did you mean 0.05"),
        ("bayesian", "prior", (5, 95), "with no data"),
        ("simulate", "ve", -20, "pass -0.2"),
        ("simulate", "attack_rate", 0.3, "pass 0.003"),
        ("simulate", "max_multiplier", 50, "pass 1.5"),
    ],
)
def test_a_slip_warns_once_and_stays_in_the_printout(call, name, value, words):
    _, warned, printed = CALLS[call].run(**{name: value})
    assert len(warned) == 1 and words in warned[0] and warned[0] in printed


def test_results_keep_the_cautions_of_their_design_without_warning_again():
    with pytest.warns(UserWarning, match="1 minus the power"):
        design = vaccine.seasonal_design(**SEASONS | {"beta": 0.8})
    later = design.exact.update([5])
    for result in (later, later.monitor([2]), vaccine.simulate_seasons(design, n_sims=5)):
        assert result.printout().cautions == design.cautions


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"ve0": 1.3}, "risk ratio of 1.3, pass -0.3"),
        ({"ve0": 0.7, "ve1": 0.2}, "1 minus the risk"),
    ],
)
def test_a_risk_ratio_for_an_efficacy_is_refused(change, words):
    with pytest.raises(ValueError, match=words):
        CALLS["exact"].run(**change)


@pytest.mark.parametrize("values", [range(1, 10**12), itertools.count(1)])
@pytest.mark.parametrize(
    ("call", "names"),
    [
        ("exact", ["events", "futility_at"]),
        ("bayesian", ["events", "p_sig_scs", "prior", "futility_at"]),
        ("simulate", ["ve", "attack_rate", "adaptive"]),
        ("update", ["events", "spending_time", "futility_spending_time"]),
        ("monitor", ["x"]),
        ("operating", ["ve"]),
    ],
)
def test_an_endless_list_is_refused_before_it_is_read(call, names, values):
    for name in names:
        with pytest.raises(ValueError, match=f"`{name}`.*at most"):
            CALLS[call].run(**{name: values})


def test_a_margin_is_worded_as_non_inferiority():
    margin = {"events": [100, 200], "ve0": -0.5, "ve1": 0}
    exact = vaccine.exact_design(**margin)
    bayesian = vaccine.bayesian_design(**margin, prior=(1, 1), p_sig_scs=0.99)
    for design in (exact, bayesian):
        sentence, won = design.printout().sentence, design.monitor([55, 102])
        assert "non-inferiority within a margin of 1.5" in sentence
        assert "power for non-inferiority at 0% efficacy" in sentence
        assert won.estimate < 0 and won.printout().sentence.startswith("Stop for non-inferiority")
        lost = design.monitor([60, 120])
        assert lost.printout().sentence.startswith("Non-inferiority not shown")
        legend = " ".join(text.get_text() for text in design.plot().legends[0].texts)
        for text in (repr(design), repr(won), repr(lost), legend):
            assert not re.search(r"Efficacy|for efficacy|efficacy\s+(bound|stop)", text)


def test_only_an_efficacy_above_the_null_has_power():
    more = "ve: [-0.5, 0.3, 0.31]\nsimulation: {ve: [-0.5, 0.1]}\nn_sims: 20\n"
    study = study_from_text(f"study: vaccine\nve0: 0.3\nve1: 0.8\nattack_rate: 0.01\n{more}").built
    error = "one-sided type I error"
    assert operating_table(study).frame.meaning.tolist() == [error, error, "power"]
    null = study.simulate()
    for text in (repr(null), simulation_words(null), null.plot().axes[0].get_xlabel()):
        assert "power" not in text.lower() and "type I" in " ".join(text.split())
    assert SIMULATED.printout().tables[0].frame.meaning.tolist() == [error] * 2 + ["power"] * 2
    assert SIMULATED.plot().axes[0].get_xlabel() == "Chance of success"


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("n_sims: 500", "`n_sims` has no effect"),
        ("bounds: bayesian\nbayesian: {prior: [1, 1], p_sig_scs: 0.9}", "above the `alpha`"),
    ],
)
def test_a_study_key_that_is_not_applied_is_named(lines, words):
    with pytest.warns(UserWarning, match=words):
        study_from_text(f"study: vaccine\nve0: 0.3\nve1: 0.8\nevents: [20, 40]\n{lines}")
