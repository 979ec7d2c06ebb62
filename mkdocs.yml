# The manual as a site. `make site` builds it, and fails on a broken link or a page missing from nav.
site_name: wmdrift
site_dir: results/site
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [docs/site_pages.py]
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, toc: {permalink: true}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: README.md
  - Doing a study:
      - Tutorial: docs/tutorial.md
      - Your own scans: docs/add-a-cohort.md
      - If you come from TBSS: docs/from-tbss.md
      - Asking a question: docs/statistics.md
      - The report: docs/report.md
      - Choosing a method: docs/methods.md
      - Lesion masks: docs/lesions.md
      - Atlases, ENIGMA and PSMD: docs/standards.md
      - Tract profiles: docs/profiles.md
      - What your study can detect: docs/validation.md
      - On a cluster: docs/cluster.md
      - Upgrading: docs/upgrading.md
  - Reference:
      - The study file and the sheet: config/README.md
      - How init finds scans: docs/finding-scans.md
      - Scan formats: docs/formats.md
      - Outputs: docs/outputs.md
      - Python interface: docs/api.md
  - How it works:
      - The template: docs/template.md
      - Tests and corrections: docs/corrections.md
      - hdmm_guided, vbm and tbss: docs/other-methods.md
      - hdmm: docs/hdmm.md
      - fixels: docs/fixels.md
      - bundles: docs/bundles.md
      - lor: docs/lor.md
      - hydi: docs/hydi.md
      - tissue: docs/tissue.md
  - Evidence:
      - Planted disease: docs/evidence/disease.md
      - A real disease: docs/evidence/als.md
      - False findings and power: docs/evidence/statistics.md
      - Alignment: docs/evidence/alignment.md
      - Masks and standard tables: docs/evidence/inputs.md
      - The HdMM paper: docs/paper.md
      - fixels: docs/evidence/fixels.md
      - bundles: docs/evidence/bundles.md
      - lor: docs/evidence/lor.md
      - hydi: docs/evidence/hydi.md
      - tissue: docs/evidence/tissue.md
      - Time, memory and disk: docs/performance.md
      - The data and the tables: results/README.md
  - Developing:
      - Development: docs/development.md
      - Add a method: docs/add-a-method.md
