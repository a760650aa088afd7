"""Moves a fit's coefficients towards some labelled rows of a new site, on arrays alone.

In the units that `scale` sets, the fit's residuals on those rows follow

    residual = c + Z g + noise,    c ~ N(0, τ₀ s²),    g ~ N(0, τ₁ s² I/p),    noise ~ N(0, s²).

`prior` has the grid of (τ₀, τ₁). `evidence` gives the posterior at each pair for a linear fit, and
`laplace` for a fit with a family. `posterior` averages over the pairs.
"""
