# For conda and Binder. A test keeps this in step with pyproject.toml.
name: deahc
channels:
  - conda-forge
dependencies:
  - python=3.12
  - cloudpickle>=3.0
  - filelock>=3.13
  - ipykernel>=6.29
  - jinja2>=3.1
  - jupyter>=1.0
  - loky>=3.4
  - matplotlib>=3.9
  - numba>=0.62,<0.69
  - numpy>=2.2
  - pandas>=2.2.2
  - papermill>=2.6
  - platformdirs>=4.0
  - pyyaml>=6.0
  - scipy>=1.15
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - pip
  - pip:
      - -e .
