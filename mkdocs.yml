site_name: bayesgm
site_description: Statistical MOSFET characterization with the modified ACM g_m-I model
site_dir: build/site
strict: true
# The site also works when it is opened from the disk.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            # Keywords that come from a TypedDict are documented, but are not in the signature.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            heading_level: 3
            members: false
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      # The same anchors as on a git host, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

nav:
  - index.md
  - Tutorials:
      - tutorials/first-fit.md
      - tutorials/sized-pair.md
      - tutorials/monte-carlo.md
      - tutorials/amplifier.md
  - How-to guides:
      - how-to/measure.md
      - how-to/organise-files.md
      - how-to/decide.md
      - how-to/conditions.md
      - how-to/capacitance.md
      - how-to/large-lots.md
      - how-to/export.md
      - how-to/one-device.md
      - how-to/python.md
      - how-to/own-driver.md
      - how-to/troubleshooting.md
  - Reference:
      - reference/commands.md
      - reference/results.md
      - reference/formats.md
      - reference/checks.md
      - reference/device-fits.md
      - reference/bench.md
      - reference/api.md
      - reference/gallery.md
      - reference/glossary.md
      - reference/references.md
  - Model and validation:
      - model/family.md
      - model/priors.md
      - model/across-conditions.md
      - model/drain.md
      - model/charge.md
      - model/decisions.md
      - model/device-methods.md
      - model/validation.md
      - model/device-validation.md
      - model/speed.md
      - model/measured-data.md
  - For contributors:
      - architecture.md
