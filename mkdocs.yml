# The manual's site, which `make docs` builds with Zensical.
site_name: finalphase
site_description: A reinforcement-learning benchmark whose right answer is known
theme:
  font: false
  features: [content.code.copy, navigation.sections]
use_directory_urls: false  # so that the site also opens from disk
exclude_docs: "*.py"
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
  - environment.md
  - variants.md
  - How far from the optimum?:
      - evaluate.md
      - scorecard.md
  - Is it better?:
      - compare.md
      - baselines.md
  - Why, and when does it break?:
      - values.md
      - learned-and-analytic.md
      - dials.md
  - recipe.md
  - jax.md
  - planning.md
  - Reference:
      - reference/api.md
      - reference/benchmark.md
      - reference/solvers.md
      - reference/speed.md
      - reference/other-benchmarks.md
