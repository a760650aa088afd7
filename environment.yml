# R and what it needs. `make test` adds the Python package to this environment with pip.
name: anchorstats
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - pip
  - pandoc
  - rpy2
  - r-base>=4.1
  - r-broom
  - r-car
  - r-formula
  - r-generics
  - r-ivreg
  - r-jsonlite
  - r-knitr
  - r-lintr
  - r-lmtest
  - r-marginaleffects
  - r-modelsummary
  - r-reticulate
  - r-rmarkdown
  - r-roxygen2
  - r-sandwich
  - r-testthat
  - r-tibble
