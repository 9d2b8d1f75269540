site_name: mvce
site_dir: build/site
theme:
  name: material
  font: false  # so that the pages fetch nothing
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            show_root_heading: true
            show_source: false
            docstring_options: {warn_missing_types: false}
nav:
  - index.md
  - Tutorials: [first-ellipsoid.md, tutorial.md, tennessee-eastman.md]
  - How-to guides:
      - groups.md
      - guard.md
      - backtest.md
      - check.md
      - trim.md
      - report.md
      - pipeline.md
      - operations.md
      - scaling.md
      - design.md
      - sklearn.md
  - Reference:
      - reference.md
      - api.md
      - geometry.md
      - input.md
      - text.md
      - lakes.md
      - formats.md
      - limits.md
      - glossary.md
  - Explanation: [method.md, performance.md, paper.md, study.md, architecture.md]
