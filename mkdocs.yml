site_name: bbmc
theme: { name: readthedocs, highlightjs: false }
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
validation: { anchors: warn }
nav:
  - Start: [index.md, getting-started.md, tutorial.md, gallery.md]
  - How to: [blood.md, chip.md, mixing.md, particles.md, porous.md, long-runs.md, plugins.md, messages.md]
  - The method: [theory.md, methods.md, layers.md, error-bars.md, transport.md, insight.md, performance.md]
  - Reference: [scenes.md, inlets.md, geometry.md, components.md, results.md, api.md, architecture.md]
