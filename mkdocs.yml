site_name: hivabm
site_description: Exact agent-based simulation of HIV and other compartment models, beside their ODEs
use_directory_urls: false # so that the pages open from a folder
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py]

theme:
  name: material
  font: false # nothing comes from the internet
  features: [content.code.copy, navigation.sections, navigation.footer]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            extensions: [docs/site_hooks.py:DefaultsAsValues]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - tutorial.md
  - gallery.md
  - Describe:
      - models.md
      - importing.md
      - networks.md
      - partnerships.md
  - Study:
      - simulation.md
      - network-theory.md
      - analysis.md
      - extinction.md
      - fitting.md
      - data-files.md
      - interventions.md
      - experiments.md
      - mesa.md
      - dashboard.md
  - Look up:
      - commands.md
      - reference.md
      - limits.md
      - Built-in models:
          - models/james2017.md
          - models/adewale2016.md
          - models/matete2018-strains.md
          - models/matete2018-vector.md
          - models/yau2010.md
          - models/viral-load.md
  - Inside:
      - engine.md
      - verification.md
      - benchmarks.md
      - contributing.md
