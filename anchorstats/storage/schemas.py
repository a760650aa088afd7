"""A model's columns and formula, as saved. Field names here are part of the file format."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import Any

from anchorstats.data.losses import Losses, LostLevels
from anchorstats.data.schema import Absorbed, Columns, Extra, Schema
from anchorstats.data.terms.encoder import Block, Encoder, Term
from anchorstats.data.terms.expressions import Expression
from anchorstats.errors import SavedFileError, quoted
from anchorstats.storage.files import Record
from anchorstats.storage.format_1_terms import ReleasedExpression

_ROLES = ("outcome", "regressors", "anchors", "second")
_SCHEMA = ("formula", "missing", "sample")
_COLUMNS = ("names", "terms", "sources", "labelled", "named", "factor", "levels")
_LOST = ("factor", "levels", "causes")
_EXPRESSION = ("text", "is_name", "variables", "constants", "modules", "state", "pooled")


def fields(item: Any, names: tuple[str, ...]) -> Record:
    """Take some attributes of an object, or some entries of a record."""
    return {name: item[name] if isinstance(item, dict) else getattr(item, name) for name in names}


def write_schema(schema: Schema) -> Record:
    roles = [
        {**fields(r, (*_COLUMNS, "omitted", "categorical")), "encoder": _write_encoder(r.encoder)}
        for r in schema.roles
    ]
    record = fields(schema, _SCHEMA) | dict(zip_longest(_ROLES, roles[:4]))
    record |= {"further": roles[4:], "pooled": schema.pooled}
    record["gaps"] = schema.losses.gaps
    record["lost_levels"] = [fields(lost, _LOST) for lost in schema.losses.levels]
    record["weights"] = schema.weights and fields(schema.weights, ("name", "is_column"))
    # The first absorbed factor keeps the place that format 1 gave its only one.
    first, *further = [dict(vars(factor)) for factor in schema.absorb] or [{"levels": ()}]
    record["absorbed_levels"] = first.pop("levels")
    return record | {"absorb": first or None, "further_absorb": further}


def read_schema(record: Record, context: Mapping[str, Any] | None) -> Schema:
    """Rebuild a schema. `context=None` leaves the user's functions out, to fail when called."""
    parts: Record = {"weights": record["weights"] and Extra(**record["weights"])}
    parts["absorb"] = tuple(Absorbed(**factor) for factor in absorbed_factors(record))
    outcome, regressors, *proxies = (
        Columns(
            **fields(role, _COLUMNS),
            encoder=_read_encoder(role["encoder"], context),
            omitted=role.get("omitted", {}),
            categorical=role.get("categorical", ()),
        )
        for role in filter(None, [*(record[name] for name in _ROLES), *record.get("further", ())])
    )
    parts["pooled"] = record.get("pooled", False)
    parts["losses"] = Losses(
        {name: int(count) for name, count in record.get("gaps", {}).items()},
        tuple(
            LostLevels(lost["factor"], tuple(lost["levels"]), tuple(lost["causes"]))
            for lost in record.get("lost_levels", ())
        ),
    )
    return Schema(outcome, regressors, tuple(proxies), **parts, **fields(record, _SCHEMA))


def absorbed_factors(record: Record) -> list[Record]:
    first = record["absorb"] and {**record["absorb"], "levels": record["absorbed_levels"]}
    return [first, *record.get("further_absorb", ())] if first else []


def _write_encoder(encoder: Encoder | None) -> Record | None:
    if encoder is None:
        return None
    return {
        "terms": [list(term) for term in encoder.terms],
        "expressions": [
            {**fields(item, _EXPRESSION), "needs": list(item.objects)}
            | ({} if isinstance(item, ReleasedExpression) else {"categories": item.categories})
            for item in encoder.expressions.values()
        ],
        "levels": encoder.levels,
        "blocks": [list(block) for block in encoder.blocks or ()],
        "factor": encoder.factor,
        "omitted": encoder.omitted,
    }


def _read_encoder(record: Record | None, context: Mapping[str, Any] | None) -> Encoder | None:
    if record is None:
        return None
    expressions = {}
    for item in record["expressions"]:
        absent = [name for name in item["needs"] if name not in (context or {})]
        if absent and context is not None:
            raise SavedFileError(
                f"The term {item['text']!r} uses your own {quoted(absent)}, which a file cannot "
                f"hold. Pass it as `context={{{absent[0]!r}: ...}}`."
            )
        objects = {name: (context or {}).get(name) for name in item["needs"]}
        # A term from format 1 has no `categories`, even once it is saved again.
        kind = Expression if "categories" in item else ReleasedExpression
        categories = item.get("categories", {})
        expressions[item["text"]] = kind(
            **fields(item, _EXPRESSION), objects=objects, categories=categories
        )
    return Encoder(
        tuple(Term(*term) for term in record["terms"]),
        expressions,
        record["levels"],
        tuple(Block(*block) for block in record["blocks"]),
        record["factor"],
        omitted=record.get("omitted", ()),
    )
