site_name: prmsmat-jax
site_description: Does a treatment change how often an event recurs, apart from its effect on survival?
use_directory_urls: false  # so that the site opens from the disk
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [docs/site.py]  # it adds the README, the notebooks and the reference
exclude_docs: |
  site.py
  __pycache__/

theme:
  name: readthedocs
  highlightjs: false  # it would come from the network
extra_css: [site.css]
markdown_extensions: [def_list, codehilite: {noclasses: true, guess_lang: false}]

nav:
  - Start: index.md
  - Read your data: data.md
  - Analyse it by the command: command.md
  - Analyse it in Python: api.md
  - Plan a trial: planning.md
  - Trials that stop: looks.md
  - Simulation studies: studies.md
  - Method: method.md
  - Glossary: glossary.md
  - Validation: validation.md
  - Performance: performance.md
  - Scaling: scaling.md
  - Coming from R: coming-from-r.md
  - Architecture: architecture.md
  - Changelog: CHANGELOG.md
