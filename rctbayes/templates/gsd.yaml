# Bounds, size and monitoring of a frequentist group-sequential trial
study: gsd
title: New anticoagulant against heparin, with two interim looks

# For the title block, and the words that the report uses. Each key is optional.
# document:
#   author: Your name
#   date: 2030-01-31
#   protocol: ABC-001
#   version: 1.0
#   confidentiality: Confidential
#   rationale: Why this design, and why these scenarios.
# labels:
#   arms: [heparin, anticoagulant]   # control first
#   endpoint: thrombosis
#   time_unit: months                # for a survival or count outcome

design:
  timing: [0.333333, 0.666667, 1]   # shares of the information, ending at 1
  alpha: 0.025                      # over all the sides tested
  beta: 0.2                         # 1 minus the power
  sided: 1
  # Spending: obf, pocock, {family: hsd, param: -4}, {family: power, param: 3} or
  # {family: custom, param: [0.1, 0.4, 1]}.
  # Classical: {family: wang_tsiatis, param: 0.25} or haybittle_peto.
  efficacy: obf
  # Spending of beta, or z values for the interim looks such as [0, 0.5]. Leave out for none.
  futility: {family: hsd, param: -2}
  binding: false                    # true if a futility stop can never be overruled
  # efficacy_at: [2, 3]             # the looks that have each bound, if not all
  # futility_at: [1]
  # With values in futility, such as [0.1, 0.2]: z, p, conditional_power_design,
  # conditional_power_trend, predictive_power or effect_fraction.
  # futility_scale: conditional_power_trend
  # spending_time: [0.25, 0.6, 1]   # where spending is read, if not at the timing
  # harm: pocock                    # a lower bound of its own, for a one-sided test
  # harm_alpha: 0.1                 # the chance of crossing it when there is no effect

# Leave this section out for a design on the z scale alone.
size:
  outcome: binary
  p_control: 0.15
  p_treat: 0.08
  ratio: 1                          # treated participants for each control
  direction: less                   # fewer events are better
  # margin: 0.03                    # for non-inferiority
  # n_total: 500                    # the power at this size, in place of the size for the power
# For other outcomes:
# size: {outcome: normal, delta: -5, sd: 12, test: t}
# size: {outcome: survival, hr: 0.7, hazard_control: 0.058, dropout_hazard: 0.001,
#        enroll_rates: [1, 2, 4], enroll_periods: [2, 2, 8], min_followup: 12}
# size: {outcome: survival, hr: 0.7, hazard_control: 0.058, enroll_rates: 20, min_followup: 12,
#        solve_for: enroll_duration}
# size: {outcome: survival, hr: 0.7, hazard_control: 0.058, enroll_periods: 20,
#        n_total: 600, n_events: 300}
# size: {outcome: counts, rate_control: 1.4, rate_ratio: 0.75, dispersion: 0.5}

# For a binary or normal outcome, the last interim look may set the final size.
# reestimate: {conditional_power: 0.8, n_max: 1200}

# Once the trial runs, list the totals up to each look.
# observed:
#   events_control: [19, 36]
#   n_control: [125, 225]
#   events_treat: [12, 17]
#   n_treat: [125, 225]
#   # final: true                   # if this look ends the trial short of its size
# A normal outcome takes mean_, sd_ and n_ for control and treat. Or give z values:
# observed: {z: [1.3, 2.8], timing: [0.38, 0.68], se: 0.03}
# observed: {z: [1.3, 2.8], events: [95, 170]}   # survival
# Or, for survival, a data file for each look:
# observed:
#   data: [look1.csv, look2.csv]
#   columns: {time: months, outcome: died, arm: group, control: placebo, strata: [stage]}

# A binary, normal or survival trial is checked by simulation.
# simulate: {p_treat: [0.15, 0.1, 0.08]}
# simulate: {hr: [1, 0.6], hr_periods: [4]}      # survival, with an effect that starts late
# compare_boundaries: true          # set other efficacy spending beside this design
n_sims: 20000
seed: 1
