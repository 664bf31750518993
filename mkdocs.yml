# The manual's site, which `make docs` builds with Zensical.
site_name: finalphase
site_description: A reinforcement-learning benchmark whose right answer is known
theme:
  font: false
  features: [content.code.copy, navigation.sections]
use_directory_urls: false  # so that the site also opens from disk
exclude_docs: draw.py
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions: [tables, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            members_order: source
            filters: ["!^_"]
nav:
  - index.md
  - Start:
      - tutorial.md
      - problem.md
      - environment.md
  - Compare agents:
      - scorecard.md
      - agents.md
      - watching.md
      - scoring.md
      - benchmark.md
      - training.md
      - results.md
  - Harder models:
      - extensions.md
      - batches.md
      - uncertain.md
      - ranges.md
      - kits.md
  - Real parts:
      - tables.md
      - history.md
  - Reference:
      - solvers.md
      - paper.md
      - api.md
