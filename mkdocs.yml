site_name: lattice_agg
site_description: Population models with fast dispersal, and when the model of their totals holds
site_dir: build/site
use_directory_urls: false  # so that the site opens from a folder, with no server
exclude_docs: |
  /hooks/
  /gallery/_make.py
  __pycache__/
watch: [lattice_agg, notebooks, README.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # no request may leave the reader's machine
  icon:
    logo: material/grid
  palette:
    primary: teal
    accent: deep orange
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - search.highlight
    - toc.follow
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]  # under this name, the offline plugin fetches none
extra_css: [assets/site.css]

hooks:
  - docs/hooks/pages.py
  - docs/hooks/reference.py
  - docs/hooks/equations.py

plugins:
  - search:
      separator: '[\s\-_.,:=()\[\]]+'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false  # read the source, and import nothing
            extensions: [docs/hooks/docstrings.py]
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false  # verbs describe the options that they pass on
              returns_multiple_items: false
              returns_named_value: false
            heading_level: 2
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - admonition
  - tables
  - pymdownx.betterem  # leaves n* alone, as a code host does
  - pymdownx.details
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

# overview, contributing, notebooks/ and reference/ are made by the hooks.
nav:
  - First hour:
      - Start here: index.md
      - Overview and install: overview.md
      - tutorial-equations.md
      - tutorial-landscape.md
      - tutorial-counts.md
      - jax.md
      - gallery.md
      - Notebooks:
          - About the notebooks: notebooks/index.md
          - notebooks/1-threshold.md
          - notebooks/2-cpu-against-gpu.md
          - notebooks/3-eigenvalues.md
          - notebooks/4-aggregate-your-model.md
  - How-to:
      - own-model.md
      - Models in space:
          - lattice.md
          - threshold.md
          - landscapes.md
          - dispersal.md
          - chance.md
          - reaction-diffusion.md
      - Other systems:
          - discrete.md
          - continuous.md
      - Analysis:
          - analysis.md
          - formulas.md
          - fitting.md
          - gradients.md
      - Large jobs:
          - long-studies.md
          - gpu.md
  - Explanations:
      - method.md
      - fast-cycles.md
      - jumps.md
      - results.md
      - corrections.md
  - Reference:
      - Names and commands: api.md
      - glossary.md
      - Python:
          - reference/systems.md
          - reference/functions.md
          - reference/aggregated.md
          - reference/analysis.md
          - reference/results.md
          - reference/models.md
          - reference/files.md
          - reference/errors.md
      - reference/commands.md
      - catalogue.md
      - files.md
      - performance.md
      - architecture.md
      - contributing.md
