"""The part "schema" of a record: a model's columns and formula.

Format 1 had places for two sets of proxies and one absorbed factor. The rest are "further".
A field that is read with `get` came after format 1.
"""

from collections.abc import Mapping

from anchorstats.data.families import GAUSSIAN
from anchorstats.data.losses import Losses, LostLevels
from anchorstats.data.schema import Absorbed, Columns, Extra, Schema
from anchorstats.data.terms.encoder import Block, Encoder, Term
from anchorstats.data.terms.expressions import Expression
from anchorstats.errors import SavedFileError, quoted
from anchorstats.storage.format_1_terms import Format1Expression
from anchorstats.storage.records import Record, fields

# The user's own functions and other objects that a formula names, which a file cannot hold.
Context = Mapping[str, object]

_SCHEMA = ("formula", "missing", "sample")
_COLUMNS = ("names", "terms", "sources", "labelled", "named", "factor", "levels")
_EXPRESSION = ("text", "is_name", "variables", "constants", "modules", "state", "pooled")


def write_schema(schema: Schema) -> Record:
    proxies = [write_columns(described) for described in schema.proxies]
    return {
        **fields(schema, _SCHEMA),
        "outcome": write_columns(schema.outcome),
        "regressors": write_columns(schema.regressors),
        "anchors": proxies[0],
        "second": proxies[1] if len(proxies) > 1 else None,
        "further": proxies[2:],
        "pooled": schema.pooled,
        **write_losses(schema.losses),
        "weights": write_extra(schema.weights),
        **_write_absorbed_factors(schema.absorb),
        "family": schema.family,
        "offset": write_extra(schema.offset),
        "exposure": write_extra(schema.exposure),
    }


def read_schema(saved: Record, context: Context | None) -> Schema:
    """Rebuild a schema. `context=None` leaves the user's functions out, to fail when called."""
    sets = [saved["anchors"], saved["second"], *saved.get("further", ())]
    return Schema(
        outcome=read_columns(saved["outcome"], context),
        regressors=read_columns(saved["regressors"], context),
        proxies=tuple(read_columns(one, context) for one in sets if one is not None),
        weights=read_extra(saved["weights"]),
        absorb=_read_absorbed_factors(saved),
        pooled=saved.get("pooled", False),
        losses=read_losses(saved),
        family=saved.get("family", GAUSSIAN),
        offset=read_extra(saved.get("offset")),
        exposure=read_extra(saved.get("exposure")),
        **fields(saved, _SCHEMA),
    )


def context_of(schema: Schema) -> Context:
    """Give what `read_schema` will ask for, to a form that can carry it, as a pickle can."""
    context: dict[str, object] = {}
    for described in schema.roles:
        if described.encoder is not None:
            for expression in described.encoder.expressions.values():
                context.update(expression.objects)
    return context


def write_extra(extra: Extra | None) -> Record | None:
    return None if extra is None else fields(extra, ("name", "is_column"))


def read_extra(saved: Record | None) -> Extra | None:
    return None if saved is None else Extra(**saved)


def write_losses(losses: Losses) -> Record:
    return {
        "gaps": losses.gaps,
        "lost_levels": [fields(lost, ("factor", "levels", "causes")) for lost in losses.levels],
    }


def read_losses(saved: Record) -> Losses:
    gaps = {name: int(count) for name, count in saved.get("gaps", {}).items()}
    levels = tuple(
        LostLevels(lost["factor"], tuple(lost["levels"]), tuple(lost["causes"]))
        for lost in saved.get("lost_levels", ())
    )
    return Losses(gaps, levels)


def write_absorbed(factor: Absorbed) -> Record:
    return fields(factor, ("name", "is_column", "levels", "crossed"))


def _write_absorbed_factors(factors: tuple[Absorbed, ...]) -> Record:
    if not factors:
        return {"absorbed_levels": (), "absorb": None, "further_absorb": []}
    first, *further = [write_absorbed(factor) for factor in factors]
    levels = first.pop("levels")
    return {"absorbed_levels": levels, "absorb": first, "further_absorb": further}


def _read_absorbed_factors(saved: Record) -> tuple[Absorbed, ...]:
    if saved["absorb"] is None:
        return ()
    first = Absorbed(**saved["absorb"], levels=saved["absorbed_levels"])
    further = [Absorbed(**factor) for factor in saved.get("further_absorb", ())]
    return (first, *further)


def write_columns(described: Columns) -> Record:
    encoder = described.encoder
    return {
        **fields(described, _COLUMNS),
        "omitted": described.omitted,
        "categorical": described.categorical,
        "encoder": None if encoder is None else write_encoder(encoder),
    }


def read_columns(saved: Record, context: Context | None) -> Columns:
    encoder = saved["encoder"]
    return Columns(
        **fields(saved, _COLUMNS),
        omitted=saved.get("omitted", {}),
        categorical=saved.get("categorical", ()),
        encoder=None if encoder is None else read_encoder(encoder, context),
    )


def write_encoder(encoder: Encoder) -> Record:
    return {
        "terms": [list(term) for term in encoder.terms],
        "expressions": [_write_expression(item) for item in encoder.expressions.values()],
        "levels": encoder.levels,
        "blocks": [list(block) for block in encoder.blocks or ()],
        "factor": encoder.factor,
        "omitted": encoder.omitted,
    }


def read_encoder(saved: Record, context: Context | None) -> Encoder:
    expressions = {item["text"]: _read_expression(item, context) for item in saved["expressions"]}
    return Encoder(
        terms=tuple(Term(*term) for term in saved["terms"]),
        expressions=expressions,
        levels=saved["levels"],
        blocks=tuple(Block(*block) for block in saved["blocks"]),
        factor=saved["factor"],
        omitted=saved.get("omitted", ()),
    )


def _write_expression(expression: Expression) -> Record:
    saved = fields(expression, _EXPRESSION)
    saved["needs"] = list(expression.objects)
    # A term from format 1 is known by its lack of "categories", even once it is saved again.
    if not isinstance(expression, Format1Expression):
        saved["categories"] = expression.categories
    return saved


def _read_expression(saved: Record, context: Context | None) -> Expression:
    kind = Expression if "categories" in saved else Format1Expression
    return kind(
        **fields(saved, _EXPRESSION),
        objects=_needed_objects(saved, context),
        categories=saved.get("categories", {}),
    )


def _needed_objects(expression: Record, context: Context | None) -> dict[str, object]:
    if context is None:
        return dict.fromkeys(expression["needs"])
    absent = [name for name in expression["needs"] if name not in context]
    if absent:
        raise SavedFileError(
            f"The term {expression['text']!r} uses your own {quoted(absent)}, which a file cannot "
            f"hold. Pass it as `context={{{absent[0]!r}: ...}}`."
        )
    return {name: context[name] for name in expression["needs"]}
