# Size and monitor a vaccine or rare-event trial with exact binomial bounds
study: vaccine
title: Seasonal vaccine against placebo

# For the title block, and the words that the report uses. Each key is optional.
# document:
#   author: Your name
#   date: 2030-01-31
#   protocol: ABC-001
#   version: 1.0
#   confidentiality: Confidential
#   rationale: Why this design, and why these scenarios.
# labels:
#   arms: [placebo, vaccine]   # control first
#   endpoint: confirmed infection

# The test. Efficacies and risks are proportions. A negative ve0 is a non-inferiority margin.
ve0: 0.3                             # the efficacy to rule out
ve1: 0.8                             # the efficacy to detect
ratio: 3                             # experimental to control
alpha: 0.025                         # one-sided
beta: 0.1                            # 90% power
efficacy: {family: hsd, param: 1}    # or obf, pocock, {family: power, param: 3}
futility: {family: hsd, param: -2}   # leave out, with futility_at, for no futility bound
futility_at: [1]                     # planned looks; a real look follows the nearest of them

# The seasons. To give the looks yourself, replace this block and `simulation` by a line such as
# events: [12, 24, 36]
n_seasons: 3
attack_rate: 0.003                   # in the control arm, over one season
dropout: 0.1                         # over one season
season_months: 6
enroll_months: 2
# final_events: 40                   # in place of the sized number

# What if the seasons are milder than planned?
simulation:
  ve: [0.3, 0.8]
  attack_rate: [0.003, 0.0015]
  adaptive: [false, true]            # enlarge the next cohort when total events lag
  max_multiplier: 2
  carry_over: false                  # true keeps participants at risk in later seasons
n_sims: 10000
seed: 1

# At an analysis, add the cumulative counts of every look so far.
# observed:
#   events: [14, 25]                 # in both arms
#   x: [6, 10]                       # in the experimental arm
#   max_spend: false                 # true if the trial closes at this look

# Bayesian bounds at the same looks, for comparison. With `events`, the line `bounds: bayesian`
# makes them the ones that the trial follows.
# bayesian:
#   prior: [1, 1]                    # Beta, on the experimental arm's share of the events
#   p_sig_scs: 0.99
#   futility_predictive: 0.05
