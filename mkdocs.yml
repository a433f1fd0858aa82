site_name: unsmear
site_description: Blind deconvolution for microscopy and astronomy
site_dir: build/site
# So that the built pages also work when they are opened as files.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: examples/
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            show_root_heading: true
            show_source: false
            heading_level: 3
nav:
  - First steps: index.md
  - Your images:
      - fluorescence.md
      - sky.md
      - frames.md
      - planets.md
      - varying.md
  - Ways to run it:
      - napari.md
      - usage.md
      - batch.md
      - scale.md
  - Look up:
      - report.md
      - files.md
      - reference.md
  - Methods:
      - methods/README.md
      - methods/auto.md
      - methods/estimators.md
      - methods/solvers.md
      - methods/carasso.md
      - methods/nas-rif.md
      - methods/cma.md
      - methods/adaptive-bounds.md
  - Measured results:
      - quality.md
      - papers.md
      - performance.md
  - Extending it:
      - plugins.md
      - architecture.md
      - development.md
