site_name: seizure_jax
use_directory_urls: false
hooks: [scripts/mkdocs_hooks.py]

theme:
  name: material
  font: false  # so that the site asks no other host for anything
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - tutorial.md
  - Guides: [detection.md, choosing.md, papers.md, recordings.md, extending.md, api.md, devices.md]
  - Background:
      - model_card.md
      - configs.md
      - corpora.md
      - labels.md
      - signals.md
      - evaluation.md
      - models.md
      - speed.md
      - architecture.md
  - Reference: [reference/commands.md, reference/python.md, reference/config.md, reference/shipped.md, changelog.md]
