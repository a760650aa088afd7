"""Opens what the releases 3f29aa2 and 6b06f90 pickled, which is their inner objects as they were.

It takes two steps.

1. `pickle` looks up each old class by its module and name. Where either is gone, it is given a
   `_Bag`, which only holds attributes. Where both still exist it makes today's class, whose fields
   may differ. So every old object is read through `vars` alone, and none of its methods is called.
2. The models and results, whose modules are public, pass their old attributes to this file. It
   writes them as the fields of today's pickles, with the record of format 1 or 2 inside.

Where the two releases differ, a comment says so.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, Self

import anchorstats.data.dask  # noqa: F401  It was a module with classes, and is given them below.
from anchorstats.fitting.fit import Fit
from anchorstats.pickling import restore
from anchorstats.storage import fits
from anchorstats.storage.pickled_answers import ANSWERS
from anchorstats.storage.records import Record, fields
from anchorstats.storage.schemas import context_of, write_schema

# The classes that a pickle can name, by their module under `anchorstats`. Where such a name is
# still in use, it must be a class that keeps its attributes in `vars`, or else a named tuple as
# before. The package that holds a module that is gone is listed with no classes.
_OLD_CLASSES = {
    "core": "",
    "core.basis": "AffineMap Basis Chart",
    "core.coefficients": "Coefficients",
    "core.elastic_net": "ElasticNet",
    "core.factors": "Factors",
    "core.fixed_effects": "FixedEffects",
    "core.groups": "GroupedRows",
    "core.influence": "Estimands FitInfluence Objective ObjectiveInfluence RiskInfluence "
    "ScoreReader Scores SetInfluence View",
    "core.lsmr": "Dummies",
    "core.moments": "Moments",
    "core.penalised": "PenalisedSolution TallProblem WideProblem",
    "core.problem": "Names Problem",
    "core.projection": "Layout Projection",
    "core.projections": "",
    "core.projections.anchor": "AnchorProjection",
    "core.projections.base": "Chunk Inverse RowEffects RowProduct",
    "core.projections.cross": "CrossProjection",
    "core.projections.pooled": "Eigen PooledProjection",
    "core.risk": "Risk RiskDifference",
    "core.rows": "KeyedSums Labels Rows",
    "core.shifts": "Ball Chunk Destination Effects Form QuadraticForm Sample TargetShift "
    "TargetValues _BallScorer _DestinationScorer _Outlook _TargetEffects",
    "core.solve": "Predictor",
    "core.units": "Units",
    "core.whitening": "Factor Root Whitened",
    "covariance.base": "Dependence",
    "covariance.bootstrap": "Bootstrap",
    "covariance.cluster": "Cluster",
    "covariance.delta_method": "Autocovariances DeltaMethod ScoreCovariance",
    "covariance.ewc": "EWC",
    "covariance.hac": "HAC",
    "covariance.hc": "HC0 HC1",
    "covariance.jackknife": "HC3 Jackknife",
    "covariance.nesting": "Nesting",
    "covariance.resampling": "Replicates Resampler",
    "data.absorb": "Absorbed",
    "data.checksum": "Checksum",
    "data.dask": "DaskDesign Partitions",
    "data.design": "Design Inputs Table",
    "data.encoder": "Block Encoder Term",
    "data.expressions": "Expression",
    "data.labels": "Labels",
    "data.partitions": "Census Reader",
    "data.roles": "ArrayRole FormulaRole",
    "data.schema": "Absorbed Columns Extra Part Schema",
    "data.table": "Table",
    "data.targets": "Target TargetRows TargetSample",
    "data.values": "Levels Numbers",
    "estimation": "",
    "estimation.agreement": "ProxyTest",
    "estimation.backtest": "Backtest",
    "estimation.cross_validation": "CrossValidation",
    "estimation.fit": "Fit",
    "estimation.invariance": "InvarianceTest",
    "estimation.options": "Family FitOptions",
    "estimation.path": "Path",
    "estimation.prediction": "Prediction",
    "estimation.record": "FitRecord ShiftContext",
    "estimation.shift_sizes": "WorstLevels WorstShift",
    "estimation.solution": "Solution",
    "estimation.wald": "_Contrast",
    "fitting.diagnostics": "Proxies",
    "fitting.estimate": "Estimate",
    "fitting.fit": "Fit Ruler",
    "fitting.request": "Request",
    "fitting.study": "Answer Study",
    "inference": "",
    "inference.analytic": "Assessment Question",
    "inference.coefficients": "Coefficients",
    "inference.invariance": "InvarianceTest",
    "inference.nesting": "Nesting",
    "inference.options": "Covariance",
    "inference.replicates": "Replicates",
    "inference.resampling": "Resampler",
    "inference.risk": "Risk RiskDifference",
    "inference.sandwich": "KeyedSums Sandwich ScoreCov Spread",
    "storage.released": "ReleasedExpression",
}
# The old classes that were named tuples, which are pickled by position.
_OLD_TUPLES = (
    "Autocovariances Block Chunk Dummies Effects Eigen FitInfluence Form Inverse Nesting "
    "ObjectiveInfluence Part PenalisedSolution Predictor QuadraticForm RiskInfluence RowEffects "
    "RowProduct Sample ScoreCovariance Scores SetInfluence TargetValues Term _Outlook"
)
# The attributes of the old models and results themselves. Any others are the user's.
_OF_MODELS = ("_family", "_schema", "_design", "_held")
_OF_RESULTS = ("_fit", "_record", "_coefficients", "_request", "_estimate", "_labels", "_solved")

# An object of an old class.
Old = Any


# Step 1: something for `pickle` to find under each old name.


class _Bag:
    """Stands for an old class. `pickle` fills in its attributes."""

    def __getattr__(self, name: str) -> Callable[..., object]:
        """A pickled bound method is looked up on its object. None is ever called."""
        if name.startswith("__"):
            raise AttributeError(name)
        return _Bag


class _TupleBag(tuple[object, ...]):
    """Stands for an old named tuple."""

    def __new__(cls, *members: object) -> Self:
        return super().__new__(cls, members)


class _PredictionBag:
    """Turns into today's `Prediction` once it has its attributes."""

    def __setstate__(self, state: Record) -> None:
        saved = {
            "coefficients": state["_coefficients"],
            "risk": state["_risk"],
            "matrix": state["_matrix"],
            "index": state["row_labels"],
        }
        _turn_into(self, restore("Prediction", saved))


class _ContrastBag:
    """Turns into today's result of `t_test` once it has its attributes."""

    def __setstate__(self, state: Record) -> None:
        results = fields(state, ("effect", "sd"))
        if state["distribution"] == "t":
            results.update(t=state["statistic"], df_denom=state["df_denom"])
        else:
            results.update(statistic=state["statistic"], distribution="norm")
        saved = {"coefficients": state["_coefficients"], "matrix": state["_matrix"]}
        _turn_into(self, restore("TTest", {**saved, "results": results}))


def _turn_into(bag: object, new: object) -> None:
    """`pickle` returns the object that it first made, so that very object has to change."""
    vars(bag).update(vars(new))
    bag.__class__ = type(new)


@cache
def _stand_in(name: str) -> type:
    if name in ANSWERS:
        # The fields of these have only been added to, so the class itself serves.
        return ANSWERS[name][0]
    if name == "Prediction":
        return _PredictionBag
    if name == "_Contrast":
        return _ContrastBag
    base = _TupleBag if name in _OLD_TUPLES.split() else _Bag
    return type(name, (base,), {})


def _old_attribute(module: str, name: str) -> type:
    """Serve as a module's `__getattr__`, which Python asks only for names that it lacks."""
    if name not in _OLD_CLASSES[module.removeprefix("anchorstats.")].split():
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return _stand_in(name)


def _offer_old_classes(module: ModuleType) -> None:
    vars(module)["__getattr__"] = partial(_old_attribute, module.__name__)


class _OldModules(MetaPathFinder, Loader):
    """Makes an empty module for an old one that is gone. Python asks it last, after the disk."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != "anchorstats" or module not in _OLD_CLASSES:
            return None
        return ModuleSpec(name, self, is_package=True)

    def exec_module(self, module: ModuleType) -> None:
        _offer_old_classes(module)


def register_old_names() -> None:
    """Let `pickle` find the old classes. Nothing is made until a pickle asks for it."""
    sys.meta_path.append(_OldModules())
    for name in _OLD_CLASSES:
        module = sys.modules.get(f"anchorstats.{name}")
        if module is not None:
            _offer_old_classes(module)


# Step 2: old attributes become the fields of today's pickles.


def model_attributes(state: Record, *, name: str) -> Record:
    """Give today's attributes for those of an old model, whose variant has this name."""
    # 3f29aa2 had no pooled proxies, and so no rank. It kept the design in `_held`.
    rank = vars(state["_family"])["rank"] if "_family" in state else None
    design = state["_design"] if "_design" in state else state["_held"]
    context: Record = {}
    saved = {
        "name": name,
        "rank": rank,
        "subclass": None,
        "schema": _schema(state["_schema"], context),
        "design": None if design is None else _design(design, context),
        "context": context,
    }
    return {**_without(state, _OF_MODELS), **vars(restore("Model", saved))}


def results_attributes(state: Record) -> tuple[Fit, Record]:
    """Give the fit in some old results, and their public attributes, the model among them."""
    # `pickle` finishes the inner objects first, so this model is already one of today's.
    model = vars(state["model"])
    if "_record" in state:
        saved = _record_of_6b06f90(state["_record"])
    else:
        saved = _record_of_3f29aa2(state)
    saved |= {"model": model["_variant"].name, "check": None, "rows": None}
    saved["schema"] = write_schema(model["_schema"])
    record = fits.read(saved, context_of(model["_schema"])).record
    fit = Fit(record, model["_design"])
    if "_estimate" in state and _training_risk(state["_estimate"]) is None:
        training = fit.solution.inference.risk(fit.solution.unshifted)
        fit = Fit(replace(record, training=training), fit.design)
    return fit, _without(state, _OF_RESULTS)


def _without(attributes: Record, names: tuple[str, ...]) -> Record:
    return {name: value for name, value in attributes.items() if name not in names}


def _attributes(old: Old | None) -> Record | None:
    return None if old is None else dict(vars(old))


def _record_of_6b06f90(old: Old) -> Record:
    record = vars(old)
    options = vars(record["options"])
    covariance = vars(options["covariance"])
    coefficients = vars(record["coefficients"])
    # Each covariance's class was named as its `cov_type`, but for some capitals.
    kind = type(options["covariance"]).__name__
    return {
        "request": {
            **options,
            "shifts": _shifts(options["shifts"]),
            "covariance": {**covariance, "kind": kind if kind.isupper() else kind.lower()},
            "penalty": _attributes(options["penalty"]),
        },
        "labels": vars(covariance["labels"]),
        "estimate": {
            **record,
            **vars(record["dependence"]),
            **fields(coefficients, ("failed", "repaired")),
            "coefficients": {**coefficients, "root": coefficients["known_root"]},
            "context": _attributes(record["context"]),
            "risk": vars(record["risk"]),
            "training": vars(record["training"]),
            "proxies": {
                "strength": record["proxy_strength"],
                "shared": record["shared_anchors"],
                "rank": vars(record["family"])["rank"],
                **fields(record, ("reliability", "disagreement")),
            },
        },
    }


def _record_of_3f29aa2(state: Record) -> Record:
    request = vars(state["_request"])
    estimate = vars(state["_estimate"])
    risk = vars(estimate["risk"])
    training = _training_risk(state["_estimate"])
    return {
        "request": {
            **request,
            "shifts": _shifts(request["shifts"]),
            "covariance": vars(request["covariance"]),
        },
        "labels": vars(state["_labels"]),
        "estimate": {
            **estimate,
            "coefficients": vars(estimate["coefficients"]),
            "risk": risk,
            # If it is unknown, `results_attributes` works it out and replaces this.
            "training": risk if training is None else training,
            "proxies": vars(estimate["proxies"]),
        },
    }


def _training_risk(estimate: Old) -> Record | None:
    """3f29aa2 put off the training risk until it was asked for, or the rows were let go."""
    attributes = vars(estimate)
    if "training" in attributes:
        return vars(attributes["training"])
    find = attributes["find_training"]
    if find.func is replace:  # After `remove_data`.
        return vars(find.args[0])
    if "plug_in" in find.keywords:  # After `load`.
        return find.keywords
    return None


def _shifts(shifts: float | Old) -> Record:
    if isinstance(shifts, float):
        return {"kind": "ball", "lam": shifts}
    kind = "target" if "mean" in vars(shifts) else "target rows"
    return {"kind": kind, **vars(shifts)}


def _schema(old: Old, context: Record) -> Record:
    """Describe a schema, and add the user's functions in it to `context`."""
    schema = vars(old)
    saved = fields(schema, ("formula", "missing", "sample"))
    saved["outcome"] = _columns(schema["outcome"], context)
    saved["regressors"] = _columns(schema["regressors"], context)
    saved["weights"] = _attributes(schema["weights"])
    if "proxies" in schema:
        sets = [_columns(one, context) for one in schema["proxies"]]
        factors = [vars(factor) for factor in schema["absorb"]]
        saved["pooled"] = schema["pooled"]
    else:
        # 3f29aa2 had one or two sets of proxies, and at most one absorbed factor.
        given = [schema["anchors"], schema["second"]]
        sets = [_columns(one, context) for one in given if one is not None]
        factors = []
        if schema["absorb"] is not None:
            factors = [{**vars(schema["absorb"]), "levels": schema["absorbed_levels"]}]
    saved.update(anchors=sets[0], second=None, further=sets[1:], absorb=None)
    if factors:
        saved["absorb"] = _without(factors[0], ("levels",))
        saved["absorbed_levels"] = factors[0]["levels"]
        saved["further_absorb"] = factors[1:]
    return saved


def _columns(old: Old, context: Record) -> Record:
    columns = vars(old)
    encoder = columns["encoder"]
    return {**columns, "encoder": None if encoder is None else _encoder(encoder, context)}


def _encoder(old: Old, context: Record) -> Record:
    encoder = vars(old)
    expressions = []
    for expression in encoder["expressions"].values():
        saved = dict(vars(expression))
        context.update(saved["objects"])
        saved["needs"] = list(saved["objects"])
        if type(expression).__name__ == "ReleasedExpression":
            # It was loaded from format 1, whose terms are known by their lack of categories.
            del saved["categories"]
        expressions.append(saved)
    return {**encoder, "expressions": expressions, "blocks": encoder["blocks"] or ()}


def _design(old: Old, context: Record) -> Record:
    design = vars(old)
    if design["inputs"] is None:
        source = vars(design["source"])
        groups = vars(source["reader"])["groups"]
        # 3f29aa2 kept no sums by which to notice a changed data frame.
        dask = {"frame": source["frame"], "seen": source.get("seen", {}), "groups": groups}
        return {"dropped": design["dropped"], "dask": dask}
    return {
        **fields(design, ("dropped", "kept")),
        "rows": _rows(old),
        "inputs": _inputs(design["inputs"], context),
    }


def _rows(old_design: Old) -> Record:
    design = vars(old_design)
    absorbed = _attributes(design["absorbed"])
    if "given" in design:
        # In 3f29aa2, `source` was demeaned, and the rows had the fields that format 1 has.
        return {
            **vars(design["given"]),
            "absorbed": None if absorbed is None else absorbed["codes"],
        }
    rows = dict(vars(design["source"]))
    rows.update(anchors=rows["proxies"][0], second=None, further=rows["proxies"][1:])
    if absorbed is None:
        return {**rows, "absorbed": None}
    return {**rows, "absorbed": absorbed["codes"][0], "further_absorbed": absorbed["codes"][1:]}


def _inputs(old: Old, context: Record) -> Record:
    inputs = vars(old)
    saved = {**inputs, "table": vars(inputs["table"])}
    saved["roles"] = [_role(role, context) for role in inputs["roles"]]
    if inputs["weights"] is not None:
        extra, values = inputs["weights"]
        saved["weights"] = (vars(extra), values)
    if "collinear" in inputs:
        saved["absorb"] = [(vars(factor), codes) for factor, codes in inputs["absorb"]]
        return saved
    # 3f29aa2 had no pooled proxies, dropped no collinear columns, and had one mask of exclusions.
    saved.update(pooled=False, collinear="raise", excluded={}, absorb=[])
    if inputs["excluded"] is not None:
        saved["excluded"] = {"another fit's columns": inputs["excluded"]}
    if inputs["absorb"] is not None:
        extra, codes, levels = inputs["absorb"]
        saved["absorb"] = [({**vars(extra), "levels": tuple(levels)}, codes)]
    return saved


def _role(old: Old, context: Record) -> Record:
    role = vars(old)
    if "encoder" in role:
        return {**role, "encoder": _encoder(role["encoder"], context)}
    columns, matrix, codes = role["part"]
    return {
        "columns": _columns(columns, context),
        "matrix": matrix,
        "codes": codes,
        "may_change": role.get("may_change", True),
        # The checksum of 6b06f90 is today's. It fails if the user had changed the array.
        "checksum": vars(role["checksum"]) if "may_change" in role else None,
    }
