"""Reads `family=`, and checks it against the model's other arguments."""

from anchorstats.checks import check_choice
from anchorstats.errors import OptionError
from anchorstats.glm.families import FAMILIES
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.rows import Rows

GAUSSIAN = "gaussian"
# statsmodels' families and links, by the names of their classes in lower case.
_OF_STATSMODELS = {
    ("gaussian", "identity"): GAUSSIAN,
    ("binomial", "logit"): "binomial",
    ("binomial", "probit"): "probit",
    ("poisson", "log"): "poisson",
    ("gamma", "log"): "gamma",
}


def parse_family(family: object, *, absorb: object = None, exposure: object = None) -> str:
    """Give the name of a family, which may have come as one of statsmodels'."""
    name = _name_of(family)
    if absorb is not None and name != GAUSSIAN:
        raise OptionError(
            f"`absorb` does not go with `family={name!r}`, since only a linear model lets fixed "
            "effects be taken out beforehand. Put the factor among the regressors, as dummies."
        )
    has_log_link = name != GAUSSIAN and FAMILIES[name].link_name == "log"
    if exposure is not None and not has_log_link:
        raise OptionError(
            "`exposure` goes with a log link: `family='poisson'` or `'gamma'`. To add a column to "
            "the linear predictor as it is, use `offset`."
        )
    return name


def _name_of(family: object) -> str:
    if isinstance(family, type):
        raise OptionError(f"`family` is the class {family.__name__}. Call it, or give its name.")
    link = getattr(family, "link", None)
    if link is None:
        check_choice("family", family, [GAUSSIAN, *FAMILIES])
        return str(family)
    kind = type(family).__name__
    link_name = type(link).__name__.lower()
    name = _OF_STATSMODELS.get((kind.lower(), link_name))
    if name is None:
        raise OptionError(
            f"The {kind} family with the {link_name} link is not supported. `family` can be "
            "'gaussian', 'binomial' (logit), 'probit', 'poisson' (log) or 'gamma' (log)."
        )
    return name


def outcome_to_fit(family: str, outcome: Floats, offset: Floats | None) -> Floats:
    """Take a linear model's offset out of its outcome, so that no later step need know of it."""
    return outcome - offset if family == GAUSSIAN and offset is not None else outcome


def observed_outcome(family: str, rows: Rows) -> Floats:
    """Undo `outcome_to_fit`."""
    if family == GAUSSIAN and rows.offset is not None:
        return rows.outcome + rows.offset
    return rows.outcome
