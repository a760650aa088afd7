"""Anchor regression for binary, count and cost outcomes, as functions of arrays.

The files share this notation:

- θ holds the parameters in working coordinates, and η is the linear predictor.
- r is the score residual and u the observed weight, which `families` defines.
- w̄ is the mean of Fisher's weight in the ordinary GLM, and z = η + r/w̄ is its working response.
- D is whichever columns are projected on the proxies, and A their slopes on the shifted proxies W.
- a is the exposure, the slopes of r on W.
- A target moves W's mean by δ and its covariance by Δ, whose positive part is Δ₊.
- A name `on_x` is a gradient in x, or rows' influence on x.
"""
