site_name: eitopt
site_description: Electrical impedance tomography in Python
use_directory_urls: false  # so that site/index.html opens from the disk
strict: true
exclude_docs: "*.py"
hooks: [docs/site_pages.py]
theme:
  name: readthedocs
  highlightjs: false  # which would come from the network
extra_css: [site.css]
markdown_extensions:
  - codehilite: {noclasses: true, guess_lang: false, pygments_style: friendly}
  - toc: {permalink: true}
validation:
  anchors: warn
  omitted_files: warn
not_in_nav: |
  examples/
  LICENSE.md
nav:
  - index.md
  - gallery.md
  - Tutorials: [methods-paper.md, anatomy.md, own-data.md, recordings.md]
  - How-to guides:
      - coming-from.md
      - viewing.md
      - real-bodies.md
      - spectra.md
      - comparing.md
      - devices.md
      - composing.md
      - problems.md
      - plugins.md
      - speed.md
  - Method: [model.md, method.md, paper.md]
  - Reference: [api.md, formats.md, benchmarks.md, architecture.md, credits.md, CHANGELOG.md]
