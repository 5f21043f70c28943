site_name: volconv-gym
site_dir: build/site
theme: readthedocs
strict: true
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [tables, fenced_code]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_", "!^model_"]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            heading_level: 3
nav:
  - Home: index.md
  - For researchers:
      - researchers/first-agent.md
      - researchers/scoring.md
      - researchers/training.md
      - researchers/wrappers.md
      - researchers/own-model.md
      - researchers/open-problems.md
      - researchers/benchmark.md
      - researchers/new-sites.md
      - researchers/trade-offs.md
      - researchers/libraries.md
      - researchers/sweep.md
  - For planners:
      - planners/first-plan.md
      - planners/records.md
      - planners/describe.md
      - planners/plans.md
  - Reference:
      - reference/scenarios.md
      - reference/environments.md
      - reference/new-sites.md
      - reference/models.md
      - reference/baselines.md
      - reference/assigned.md
      - reference/reports.md
      - reference/saved-files.md
      - reference/command.md
      - reference/record-files.md
      - reference/api.md
  - Background:
      - background/terms.md
      - background/model.md
      - background/bracket.md
      - background/paper.md
      - background/results.md
      - background/estimation.md
      - background/performance.md
  - Generated results:
      - results/benchmark.md
      - results/new-sites.md
      - results/speed.md
  - For contributors:
      - architecture.md
