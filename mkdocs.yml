site_name: napari-bgadjust
copyright: For research only. This is not a medical device.
use_directory_urls: false  # so that it opens from a folder
strict: true
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [scripts/site_hooks.py]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            inherited_members: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            members_order: source
            filters: ["!^_", "!^(of|with_log|with_review|extended)$"]
nav:
  - Home: index.md
  - Tutorials: [first-analysis.md, follow-up.md, cohorts.md]
  - Guides: [reading.md, viewer.md, choosing.md, scripting.md, questions.md]
  - Reference: [inputs.md, results.md, commands.md, python.md]
  - Background: [models.md, methods.md, validation.md, speed.md, contributing.md]
