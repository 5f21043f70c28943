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
  - The problem: index.md
  - model.md
  - planning.md
  - records.md
  - environments.md
  - scenarios.md
  - evaluation.md
  - compare.md
  - sweep.md
  - assigned.md
  - trust.md
  - benchmark.md
  - results.md
  - new-sites.md
  - trade-offs.md
  - agents.md
  - libraries.md
  - paper.md
  - performance.md
  - architecture.md
  - api.md
