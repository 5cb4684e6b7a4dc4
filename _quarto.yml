project:
  type: website
  output-dir: _docs

website:
  title: rctbayes
  search: true
  page-navigation: true
  sidebar:
    style: docked
    collapse-level: 1
    contents:
      - section: Start here
        expanded: true
        contents:
          - {href: index.ipynb, text: What it is}
          - tutorials/first_power_analysis.ipynb
      - section: Tutorials
        expanded: true
        contents:
          - section: How large a Bayesian trial, and how strict?
            contents:
              - tutorials/interim_analyses.ipynb
              - tutorials/calibration_and_size.ipynb
              - tutorials/non_inferiority.ipynb
              - tutorials/borrowing.ipynb
              - tutorials/single_arm_phase_2.ipynb
          - section: How long will it take?
            contents:
              - tutorials/delayed_outcomes.ipynb
              - tutorials/goldilocks.ipynb
              - tutorials/delayed_effect.ipynb
          - section: Which of several arms?
            contents:
              - tutorials/dose_selection.ipynb
              - tutorials/adaptive_randomisation.ipynb
          - section: What if my model or my run is larger?
            contents:
              - tutorials/custom_model.ipynb
              - tutorials/large_runs.ipynb
          - section: Should this trial stop now?
            contents:
              - tutorials/monitor_trial.ipynb
          - section: Which bounds for a frequentist trial?
            contents:
              - tutorials/group_sequential.ipynb
              - tutorials/oncology_trial.ipynb
              - tutorials/reestimation.ipynb
              - tutorials/vaccine_seasons.ipynb
          - section: How many clusters?
            contents:
              - tutorials/cluster_trials.ipynb
              - tutorials/cluster_custom_design.ipynb
      # tools/api.py writes reference/api/ from the docstrings.
      - section: API reference
        href: reference/api.ipynb
        expanded: true
        contents:
          - {section: Bayesian designs (rb), contents: reference/api/rb/*.qmd}
          - {section: gsd, contents: reference/api/gsd/*.qmd}
          - {section: vaccine, contents: reference/api/vaccine/*.qmd}
          - {section: crt, contents: reference/api/crt/*.qmd}
          - {section: widgets, contents: reference/api/widgets/*.qmd}
          - {section: reports, contents: reference/api/reports/*.qmd}
          - {section: What comes back, contents: reference/api/objects/*.qmd}
      - section: Reference
        expanded: true
        contents:
          - reference/glossary.ipynb
          - reference/from_r.ipynb
          - reference/study_files.ipynb
          - reference/saved_results.ipynb
          - reference/limits.ipynb
          - reference/validation.ipynb
          - reference/performance.ipynb
      - section: How it works
        contents:
          - {section: Shared parts, contents: core/*.ipynb}
          - {section: Data files, contents: data/*.ipynb}
          - {section: Group-sequential designs, contents: gsd/*.ipynb}
          - section: Bayesian designs
            contents:
              - bayes/protocol.ipynb
              - {section: Exact posteriors, contents: bayes/exact/*.ipynb}
              - {section: Sampled posteriors, contents: bayes/sampled/*.ipynb}
              - {section: Models, contents: bayes/models/*.ipynb}
              - {section: Designs and rules, contents: bayes/design/*.ipynb}
              - {section: Simulation, contents: bayes/simulation/*.ipynb}
              - {section: Searches, contents: bayes/search/*.ipynb}
              - {section: Saving, contents: bayes/saving/*.ipynb}
              - {section: Monitoring, contents: bayes/monitoring/*.ipynb}
              - {section: Plots, contents: bayes/plots/*.ipynb}
          - {section: Vaccine trials, contents: vaccine/*.ipynb}
          - {section: Cluster trials, contents: crt/*.ipynb}
          - section: Study files
            contents:
              - auto: studies/*.ipynb
              - {section: Kinds of study, contents: studies/kinds/*.ipynb}
          - {section: Reports, contents: reports/*.ipynb}
          - {section: Widgets, contents: widgets/*.ipynb}
          - cli.ipynb
          - main.ipynb

format:
  html:
    theme: [cosmo, manual.scss]
    toc: true
    from: markdown-smart  # straight quotes, so that an option can be pasted into code
    html-math-method: mathml  # browsers draw it themselves, so formulas need no network
