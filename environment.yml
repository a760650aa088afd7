# R and what it needs. `make test` adds the Python package to this environment with pip.
name: anchorstats
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - pip
  - pandoc
  - qpdf
  - rpy2
  - r-base>=4.1
  - r-broom
  - r-car
  - r-emmeans
  - r-formula
  - r-future
  - r-generics
  - r-ggplot2
  - r-ivreg
  - r-jsonlite
  - r-knitr
  - r-lintr
  - r-lmtest
  - r-marginaleffects
  - r-modelsummary
  - r-parameters
  - r-remotes
  - r-reticulate>=1.41
  - r-rmarkdown
  - r-roxygen2
  - r-sandwich
  - r-testthat
  - r-texreg
  - r-tibble
  - r-zoo
  - uv
