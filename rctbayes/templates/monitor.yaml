# A monitoring committee's report on a real trial, from its data file
# Edit this file, then run: rctbayes report FILE -o report
# Only report_open.html may be sent on. Every other file shows results by arm.
study: monitor
title: Drug against placebo, first interim analysis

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
#   endpoint: relapse
#   time_unit: months

# Copy model and design from the bayes study that planned the trial.
# `rctbayes init bayes` explains them.
model: binary_2arms
design:
  target_params: risk_diff
  direction: less               # a lower risk is a benefit
  thresholds_success: 0
  thresholds_futility: 0
  p_sig_scs: {boundary: spending, family: obf, alpha: 0.025}
  p_sig_ftl: 0.9
  analysis_at: [120, 180]       # the planned interim looks
n_total: 240                    # the planned size, over all arms
# n_events: 150                 # survival only: the events planned for the final analysis

# Replace `example` (made-up data) with your CSV, TSV, xlsx, Parquet, xpt,
# sas7bdat, dta or sav file, relative to this one.
data: example
columns:
  arm: arm                      # the column that holds the arm
  control: placebo              # the control arm's label
  outcome: outcome              # the column that holds the outcome; empty or NA is missing
  event: yes                    # the label of an event, for a binary outcome
  # time: months                # survival only: the time to the event or to censoring
  # covariate: baseline         # ANCOVA only
  # treatments: [low, high]     # the order of several treatment arms

# id: USUBJID                   # the column that identifies a participant; a repeat is refused
# where: {AVISIT: Week 24, ANL01FL: Y}   # the rows to keep, if a participant has several
# missing: [999, -99]           # codes for a missing outcome or covariate
# blank: no                     # count the empty cells of a binary outcome as no event

# Only if the data file leaves them open:
# sheet: Participants
# encoding: cp1250
# decimal: ","

# look: 1                       # which planned look this is, if it came very early or late, or by date
# earlier_looks: [60, 90]       # the sizes of the looks really made, if not as planned; [] for none
# p_alloc: [0.4, 0.6]           # the allocation in use, control first
# dropped: [low]                # arms dropped at earlier looks; arm by arm, {low: futility}
