site_name: volmon
site_dir: build/manual
strict: true
use_directory_urls: false  # so that the pages can be opened as files
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the internet
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - Guides:
      - feeds.md
      - instruments.md
      - alerts.md
      - watch-lists.md
      - desk.md
      - page.md
      - backtest.md
      - risk.md
      - forecasts.md
      - factors.md
      - hedging.md
      - daemon.md
      - deploy.md
      - scale.md
      - cluster.md
      - python.md
      - filters.md
      - plugins.md
      - troubleshooting.md
  - Reference:
      - commands.md
      - configuration.md
      - tapes.md
      - bars.md
      - models.md
      - auto.md
      - particles.md
      - intraday.md
      - outputs.md
      - metrics.md
      - http.md
      - api.md
      - glossary.md
  - Evidence:
      - accuracy.md
      - performance.md
      - papers.md
      - tested.md
  - Contributing:
      - architecture.md
      - development.md
