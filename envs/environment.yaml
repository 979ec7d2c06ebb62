# conda env create -f envs/environment.yaml && conda activate wmdrift && pip install --no-deps .
name: wmdrift
channels: [conda-forge]
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
