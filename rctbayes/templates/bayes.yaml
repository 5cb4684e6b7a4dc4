# Power, type I error and size of a Bayesian trial, fixed, sequential or adaptive
# Edit this file, then run: rctbayes report FILE -o report
study: bayes
title: Treatment against control, with two interim looks

# For the title block, and the words that the report uses. Each key is optional.
# document:
#   author: Your name
#   date: 2030-01-31
#   protocol: ABC-001
#   version: 1.0
#   confidentiality: Confidential
#   rationale: Why this design, and why these scenarios.
# labels:
#   arms: [placebo, drug]   # control first
#   endpoint: the symptom score
#   time_unit: months

# ancova_cont_2arms, ancova_cont_3arms, binary_2arms or count_2arms
model: ancova_cont_2arms
# For other arms or priors, describe the model instead:
#   model: {outcome: ancova, prior_effect: {distribution: norm, loc: 0, scale: 0.5}}
#   model: {outcome: binary, n_arms: 3, prior_control: [31, 171], prior_treat: [1, 1]}
#   model: {outcome: survival, analysis: cox}
#   model: {outcome: normal, sigma: 7, prior_control: [20, 2]}
#   model: {outcome: binary, n_arms: 1}, with the goal as thresholds_success

design:
  # binary: risk_diff, log_risk_ratio or log_odds_ratio; count: log_rate_ratio;
  # survival: log_hazard_ratio, whose thresholds are logarithms too
  target_params: b_arms_treat
  direction: greater            # less, if a low value is a benefit
  thresholds_success: 0         # success: P(effect > this) reaches p_sig_scs
  thresholds_futility: 0        # futility: P(effect < this) reaches p_sig_ftl
  # A threshold is a probability, a list with one for each look, or a boundary:
  #   {boundary: obf, base: 0.987}                {boundary: pocock, threshold: 0.99}
  #   {boundary: power, base: 0.985, rho: 2}      {boundary: linear, start: 0.7, end: 0.9}
  # Those four are shapes: obf is a square root, and linear starts at no information, not at look 1.
  # Only spending, or calibration, aims at a type I error.
  p_sig_scs: {boundary: spending, family: obf, alpha: 0.025}
  p_sig_ftl: {boundary: linear, start: 0.7, end: 0.9}
  analysis_at: [0.5, 0.75]      # fractions or counts; leave out for a fixed design
  # analysis_by: outcomes       # what analysis_at counts: outcomes (survival: events), enrolled or time
  randomization: simple         # or block
  # For response-adaptive randomisation, set adaptive and choose one rule. The rule then
  # decides the interim looks, so make p_sig_scs one number and take p_sig_ftl out:
  # adaptive: true
  # interim_function: {rule: rar, min_alloc: 0.2, max_alloc: 0.8, adaptation_strength: 0.5}
  # interim_function: {rule: thompson, soften: 0.5, superiority: 0.99, inferiority: 0.01}

# Every combination is simulated. Sizes are totals over all arms.
# binary: p_control and p_treat; count: rate_control and rate_treat;
# normal: mean_control and mean_treat;
# survival: n_events, hr, hazard_control or median_control, hazard_periods, dropout_hazard
condition_values:
  n_total: [140, 200, 260]
  b_arms_treat: [0, 0.4]        # at thresholds_success, the chance of success is the type I error
static_values:
  b_covariate: 0.3
  sigma: 1
  # Without a calendar, each outcome is known at once. Give every time in one unit.
  # enroll_rates: [5, 10]       # participants in a unit of time; one rate, or one for each period
  # enroll_periods: [4]         # the periods' lengths; the last rate lasts for ever
  # enroll_pattern: poisson     # or fixed, for even intervals
  # followup_time: 2            # from randomisation to the outcome
  # dropout: 0.05               # the share whose outcome is never seen

n_sims: 10000
seed: 1
# A binary design with one arm, or two in blocks, can be enumerated in place of those two lines:
# method: exact

# Each section below is optional.

# Scale the success threshold until the worst type I error over the null conditions is alpha.
# calibrate_boundary: {alpha: 0.025, binding: false, n_sims: 100000}

# Find the size that reaches this power in every condition with an effect.
# n_total may then be left out above. For a survival model it is n_events that is found.
# find_sample_size: {target_power: 0.8, n_range: [20, 2000]}

# Assurance: the chance of success when each trial draws its own true value.
# design_prior: {b_arms_treat: {distribution: norm, loc: 0.4, scale: 0.15}}

# Try other thresholds on the same simulated trials.
# compare_boundaries:
#   Constant: {success: 0.99}
#   No futility: {futility: none}

# Simulate other designs, each given as changes to the design above.
# compare_designs:
#   Fixed: {analysis_at: none}
#   Adaptive: {adaptive: true, interim_function: {rule: rar}, p_sig_scs: 0.975, p_sig_ftl: none}
