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
  - coming-from.md
  - Imaging: [own-data.md, real-bodies.md, spectra.md, anatomy.md, recordings.md]
  - Research: [model.md, method.md, composing.md, problems.md, plugins.md, paper.md]
  - Reference: [api.md, formats.md, speed.md, benchmarks.md, architecture.md, credits.md, CHANGELOG.md]
