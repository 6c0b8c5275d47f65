# The manual as a site, built by Zensical: python3 start.py manual
site_name: ipmfit
theme:
  font: false
  features: [content.code.copy, navigation.sections, search.highlight]
extra_javascript: [table-pipes.js]
markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.superfences:
      custom_fences:
        - {name: mermaid, class: mermaid, format: !!python/name:pymdownx.superfences.fence_code_format }
nav:
  - index.md
  - Tutorial: tutorial.md
  - gallery.md
  - Your data:
      - census.md
      - files.md
  - The model:
      - analysis-file.md
      - rates.md
      - improve.md
      - states.md
  - Questions:
      - analyses.md
      - groups.md
      - years.md
      - environments.md
      - crowding.md
      - luck.md
  - Results:
      - report.md
      - results.md
      - warnings.md
      - python-and-r.md
  - Background:
      - methods.md
      - validation.md
      - workflow.md
      - from-ipmr-and-ipmpack.md
      - architecture.md
      - changelog.md
