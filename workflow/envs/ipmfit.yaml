# What jobs run in under `snakemake --sdm conda`: the dependencies in pyproject.toml.
# ipmfit itself is not here, since a job uses the copy that Snakemake imported.
name: ipmfit
channels: [conda-forge]
dependencies:
  - python>=3.11
  - pip
  - pip:
      - charset-normalizer>=3.3
      - filelock>=3.13
      - jinja2>=3.1
      - matplotlib>=3.9
      - numpy>=2.0
      - pandas>=3.0
      - psutil>=5.9
      - pyarrow>=18
      - pydantic>=2.12
      - python-calamine>=0.4
      - pyyaml>=6
      - rich>=13
      - scipy>=1.14
      - snakemake>=9.27,<10
      - statsmodels>=0.15
      - typer>=0.19
      - xlsxwriter>=3.2
