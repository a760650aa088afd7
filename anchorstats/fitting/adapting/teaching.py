"""Learns from the training sites how much a new site may differ."""

from dataclasses import replace

from anchorstats.adaptation.prior import taught
from anchorstats.data.row_keys import attach
from anchorstats.errors import OptionError
from anchorstats.fitting.adapting.held_out import left_out_sites
from anchorstats.fitting.adapting.scaling import scale_of
from anchorstats.fitting.fit import Fit, verified
from anchorstats.fitting.site_records import TaughtPrior

# Each group costs a refit.
MOST_GROUPS = 2000


def with_taught_prior(fit: Fit, groups: object) -> Fit:
    """Give the same fit, with the prior that its rows' `groups` teach."""
    design = verified(fit.design)
    design.local("The prior of `adapt`")
    # The terms keep what they learnt, so that the refits' parameters mean what the fit's do.
    design, row_keys = attach(design, "groups", groups, relearn=False)
    if len(row_keys.keys) != 1:
        raise OptionError("`adapt` takes one column of `groups`: the training rows' sites.")
    (codes,) = row_keys.keys
    (name,) = row_keys.names
    n_groups = int(codes.max()) + 1
    if n_groups > MOST_GROUPS:
        raise OptionError(
            f"Column {name!r} has {n_groups:,} groups, and `adapt` takes at most {MOST_GROUPS:,}. "
            "Merge them, as schools into districts."
        )
    record = fit.full_record()
    scale = scale_of(fit)
    sites = left_out_sites(design, record.variant, record.options, codes, scale.dispersion)
    log_likelihoods = [site.log_likelihood(scale, params) for site, params in sites]
    prior = TaughtPrior(
        weights=taught(sum(log_likelihoods[1:], log_likelihoods[0])),
        column=name,
        n_groups=n_groups,
        n_used=len(log_likelihoods),
    )
    return replace(fit, record=replace(record, scale=scale, prior=prior))
