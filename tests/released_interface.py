"""The public import paths, names and signatures, as plain data."""

import importlib
import inspect
import warnings

import anchorstats
from tests.helpers import build, table

MODULES = ["anchorstats", "anchorstats.r", "anchorstats.simulate", "anchorstats.sklearn"]
# Programs are handed these and do not build them, so the constructors may change.
RESULT_TYPES = ["AnchorResults", "InvarianceTest", "ProxyTest", "Risk", "RiskDifference"]
# The reference leaves these out: two are workings, and scikit-learn generates the others.
NOT_PUBLIC = {"reciprocals", "spreads", "set_fit_request", "set_score_request"}


def exported():
    """Give what a program can import, by its import path."""
    things = {}
    for path in MODULES:
        module = importlib.import_module(path)
        things |= {f"{path}.{name}": getattr(module, name) for name in module.__all__}
    for name, thing in vars(anchorstats.errors).items():
        if inspect.isclass(thing) and issubclass(thing, Exception) and not name.startswith("_"):
            things[f"anchorstats.errors.{name}"] = thing
    return things


def handed_back():
    """Give the objects that calls return, by the call, since their classes have no public path."""
    model = build("proxy", table())
    res, ols = model.fit(2), model.fit(0)
    by_level = anchorstats.AnchorRegression.from_formula("y ~ x1 | g", table()).fit(2)
    return {
        "fit()": res,
        "path()": model.path([0, 1]),
        "cross_validate()": model.cross_validate("g", [0, 1]),
        "backtest()": res.backtest("g"),
        "compare_risk()": anchorstats.compare_risk(res, ols, on=table(seed=1)),
        "get_prediction()": res.get_prediction(),
        "invariance_test()": res.invariance_test(),
        "mse()": res.mse(),
        "proxy_test()": build("cross", table()).fit(2).proxy_test(),
        "summary()": res.summary(),
        "summary_table()": anchorstats.summary_table([res, ols]),
        "worst_shift()": res.worst_shift(),
        "worst_shift() of a factor": by_level.worst_shift(),
    }


def parameters_of(function):
    """Give the parameters that can come by position, in order, and every parameter's default."""
    positional, defaults = [], {}
    for name, parameter in inspect.signature(function).parameters.items():
        if name == "self":
            continue
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            positional.append(name)
        is_required = parameter.default is parameter.empty
        defaults[name] = "required" if is_required else repr(parameter.default)
    return {"positional": positional, "defaults": defaults}


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("anchorstats")


def describe(thing):
    if inspect.isclass(thing) and issubclass(thing, Exception):
        names = [base.__name__ for base in thing.__mro__]
        return {"caught_as": [name for name in names if not name.startswith("_")]}
    if inspect.isclass(thing) and thing.__name__ in RESULT_TYPES:
        return {}
    if callable(thing) and is_ours(thing):
        return parameters_of(thing)
    return {}


def members_of(thing):
    """Give the public members, but for those that only another package's class defines."""
    kind = thing if inspect.isclass(thing) else type(thing)
    owners = [thing, *filter(is_ours, kind.__mro__)]
    names = {name for owner in owners for name in vars(owner) if not name.startswith("_")}
    return {name: getattr(kind, name, None) for name in sorted(names - NOT_PUBLIC)}


def interface():
    """Describe every public name: how a function is called, and how an error is caught."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", anchorstats.errors.AnchorStatsWarning)
        objects = handed_back()
    found = {}
    for path, thing in exported().items():
        found[path] = describe(thing)
        if inspect.isclass(thing):
            objects[path] = thing
    for path, thing in objects.items():
        found |= {f"{path}.{name}": describe(member) for name, member in members_of(thing).items()}
    return found
