site_name: matsim-workplace
site_description: Capacity-constrained workplace choice for MATSim populations
site_dir: site
strict: true

theme:
  name: material
  font: false  # no web fonts
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

plugins: [search]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - getting-started.md
  - Guides:
      - guides/new-city.md
      - guides/census.md
      - guides/forecast.md
      - guides/appraise.md
      - guides/loop.md
      - guides/estimate.md
      - guides/singapore.md
      - guides/hand-on.md
      - guides/notebooks.md
  - Reference:
      - reference/commands.md
      - reference/options.md
      - reference/api.md
      - reference/inputs.md
      - reference/populations.md
      - reference/travel-times.md
      - reference/money.md
      - reference/observed.md
      - reference/models.md
      - reference/studies.md
      - reference/future.md
      - reference/compare.md
      - reference/outputs.md
      - reference/report.md
      - reference/check.md
      - reference/glossary.md
  - Method:
      - method/assignment.md
      - method/fitting.md
      - method/modes.md
      - method/days.md
      - method/performance.md
  - Developers:
      - developers/architecture.md
      - developers/extending.md
