site_name: nonconvex_ag
site_description: Sparse models with SCAD and MCP penalties, in JAX
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/equations.py]
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight
  - pymdownx.arithmatex: { generic: true }
  - toc: { permalink: true }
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
            show_bases: false
            inherited_members: true
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
nav:
  - index.md
  - Guides: [regression.md, reporting.md, penalties.md, families.md, selection.md, inference.md, large-data.md, genetics.md, summary-statistics.md, migrating.md]
  - JAX: [interfaces.md, jax.md]
  - Help: [troubleshooting.md, limits.md, cache.md]
  - Background: [algorithm.md, paper.md, benchmarks.md]
  - Reference: [api.md, architecture.md]
