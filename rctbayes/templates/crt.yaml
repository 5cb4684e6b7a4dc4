# Plan a two-stage adaptive cluster trial: its test, decision rules and cost
study: crt
title: Exercise classes in care homes

# For the title block, and the words that the report uses. Each key is optional.
# document:
#   author: Your name
#   date: 2030-01-31
#   protocol: ABC-001
#   version: 1.0
#   confidentiality: Confidential
#   rationale: Why this design, and why these scenarios.
# labels:
#   arms: [usual care, exercise]   # control first
#   endpoint: the mobility score

# The outcome. For a risk or a rate, set family and baseline, and give delta on that scale.
delta: 0.25            # the effect to detect, in standard deviations
icc: 0.05              # intracluster correlation
cac: 0.8               # cluster autocorrelation between periods
# family: binomial     # gaussian, binomial or poisson
# baseline: 0.2        # the risk or rate under control
# correlation: decay   # nested (cac at every lag) or decay (cac per period of lag)
# cv: 0.5              # coefficient of variation of cluster sizes; m1 and m2 are then means

rho: 30                # a cluster costs as much as this many participants

# Each count is one value, a list of candidates, or a range that includes both ends.
design:
  type: parallel
  k1: [14, 16, 20]     # clusters per arm in stage 1
  m1: [15, 25]         # people per cluster in stage 1
  k2: [0, 2, 4]        # new clusters per arm in stage 2
  m2: {from: 10, to: 40, by: 10}   # people per cluster in stage 2

# The other designs, in place of the one above:
# design: {type: crossover, k1: [8, 10], m1: 10, t2: [1, 2], k2: [0, 2], period_cost: 50}
# design: {type: stepped_wedge, k: 20, t1: [3, 4], r1: 3, m1: 20, t2: [1, 2, 3], r2: [2, 4]}

target_power: 0.8
alpha: 0.05            # two-sided
# w1: 0.8              # the weight of stage 1; left out, the cheapest is found
# method: cost_cap     # lambda (a penalty on the cost of stage 2) or cost_cap
min_conditional_power: 0.3   # run no stage 2 with less than this

# After stage 1, and again at the end: say which candidate was run and name the data so far. Set
# w1 to the weight in the protocol and change nothing else above.
# stage1: {k1: 16, m1: 15}
# data: example        # your file: a row for each participant, or for each cluster-period
# columns: {cluster: home, period: period, treated: classes, outcome: mobility}
#                      # for rows of cluster-periods, also name `size`, and `sd` if it is known
# replan: true         # choose stage 2 under the estimated icc, not the planned one

# Or, in place of data, a z1 that was worked out elsewhere, with any new estimates:
# interim: {z1: 1.5, icc: 0.08}

n_sims: 20000
seed: 1
