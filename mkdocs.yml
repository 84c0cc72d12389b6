# `make docs` builds this site. docs/hooks adds the README and the API reference to it.
# Run MkDocs as `python -m mkdocs` from this folder, so that the hooks can import each other.
site_name: gpuproj
site_description: Projection methods for large sparse linear feasibility systems
use_directory_urls: false  # so that the pages can be opened as files
exclude_docs: /hooks/
hooks: [docs/hooks/home.py, docs/hooks/reference.py]
watch: [README.md, examples]

nav:
  - Home: index.md
  - Tutorials:
      - A scan: tutorial-scan.md
      - A model file: tutorial-model.md
      - Comparing methods: tutorial-compare.md
      - A treatment plan: examples/treatment_plan.md
  - Solving:
      - methods.md
      - fitting.md
      - nearest.md
      - model-files.md
      - scaling.md
      - command-line.md
      - glossary.md
  - Scans:
      - tomography.md
      - scan-files.md
      - scan-checks.md
  - API reference: api.md  # docs/hooks/reference.py puts a page for each public name after it
  - Background:
      - performance.md
      - gpu.md
      - papers.md
      - architecture.md

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the default fonts come from another site
  palette: {primary: blue grey, accent: indigo}
  features: [navigation.tabs, navigation.footer, content.code.copy]
extra_css: [site.css]

markdown_extensions:
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - autorefs
  - mkdocstrings:
      enable_inventory: false
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs.hooks.docstrings]
            docstring_style: numpy
            docstring_section_style: list
            members: false
            show_root_heading: true
            show_root_full_path: true
            show_if_no_docstring: true
            show_bases: false
            show_source: false
            separate_signature: true
            show_signature_annotations: true
            line_length: 80
