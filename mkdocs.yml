site_name: mtc_fast
site_dir: build/docs
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [extra.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - reserving.md
  - input.md
  - command-line.md
  - page.md
  - interface.md
  - cluster.md
  - backends.md
  - accuracy.md
  - performance.md
  - method.md
  - forecasts.md
  - glossary.md
  - model-file.md
  - architecture.md
  - reference.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # Some functions are made as their module is imported, so the source alone does not show them.
            force_inspection: true
            docstring_style: numpy
            docstring_options: { warnings: false }
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            show_root_heading: true
            show_source: false
            show_bases: false
