"""Finds what a new JSON schema or OpenAPI document would break in a program written for the old."""

import math

_FLOORS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
_CEILINGS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")


def api_breaks(old, new):
    old, new = (_inlined(document["paths"], document) for document in (old, new))
    for path, operations in old.items():
        for method, before in operations.items():
            at = f"{method.upper()} {path}"
            if (after := new.get(path, {}).get(method)) is None:
                yield f"{at} is gone"
                continue
            if after.get("security") and not before.get("security"):
                yield f"{at} now needs a key"
            yield from breaks(_request(before), _request(after), at, sent=True)
            yield from breaks(_replies(before), _replies(after), f"{at} reply", sent=False)


def breaks(old, new, at="", *, sent):
    """What the program sends must still be taken. What it is sent must still be of the old kind."""
    if "default" in old and sent and new.get("default") != old["default"]:
        yield f"{at} has another default"
    before, after = _by_type(old), _by_type(new)
    offered, taken = (before, after) if sent else (after, before)
    for kind in offered:
        if not {kind, "any", "number" if kind == "integer" else kind} & set(taken):
            yield f"{at} {'no longer takes' if sent else 'may now be'} {kind}"
    for kind, schema in before.items():
        if twin := after.get(kind) or (kind == "integer" and after.get("number")):
            yield from _breaks_within_type(schema, twin, at, sent)


def _breaks_within_type(old, new, at, sent):
    old_values, new_values = _values(old), _values(new)
    if new_values and (gone := set(old_values) - set(new_values)):
        yield f"{at} has lost the values {sorted(gone)}"
    needed_before, needed_now = (set(schema.get("required", ())) for schema in (old, new))
    if sent:
        yield from (f"{at}/{name} is now required" for name in needed_now - needed_before)
        narrower = [
            *(k for k in _FLOORS if new.get(k, -math.inf) > old.get(k, -math.inf)),
            *(k for k in _CEILINGS if new.get(k, math.inf) < old.get(k, math.inf)),
            *(k for k in ("pattern", "format") if new.get(k) not in (None, old.get(k))),
            *["enum"] * (bool(new_values) and not old_values),
            *["additionalProperties"] * (_is_closed(new) and not _is_closed(old)),
        ]
        yield from (f"{at} has a narrower {keyword}" for keyword in narrower)
    else:
        yield from (f"{at}/{name} may now be absent" for name in needed_before - needed_now)
    for name, schema in old.get("properties", {}).items():
        if name in new.get("properties", {}):
            yield from breaks(schema, new["properties"][name], f"{at}/{name}", sent=sent)
        else:
            yield f"{at}/{name} is gone"
    for keyword in ("items", "additionalProperties"):
        if isinstance(old.get(keyword), dict) and isinstance(new.get(keyword), dict):
            yield from breaks(old[keyword], new[keyword], f"{at}[]", sent=sent)


def _by_type(schema):
    """Of several choices of one type, the first stands for all, with the values of each."""
    found = {}
    for choice in schema.get("anyOf", [schema]):
        kinds = choice.get("type", "any")
        for kind in [kinds] if isinstance(kinds, str) else kinds:
            first = found.setdefault(kind, dict(choice))
            if _values(first):
                first["enum"] = _values(choice) and [*_values(first), *_values(choice)]
    return found


def _values(schema):
    return schema.get("enum", [schema["const"]] if "const" in schema else [])


def _is_closed(schema):
    return schema.get("additionalProperties") is False


def _request(operation):
    """The parameters and the bodies, as the fields of one object."""
    parameters, body = operation.get("parameters", []), operation.get("requestBody", {})
    named = {f"{each['in']} {each['name']}": each for each in parameters}
    return {
        "properties": {name: each["schema"] for name, each in named.items()} | _contents(body),
        "required": [
            name for name, each in (named | {"body": body}).items() if each.get("required")
        ],
    }


def _replies(operation):
    replies = operation["responses"].items()
    return {"properties": {status: {"properties": _contents(each)} for status, each in replies}}


def _contents(message):
    return {media: each.get("schema", {}) for media, each in message.get("content", {}).items()}


def _inlined(part, document):
    if isinstance(part, list):
        return [_inlined(item, document) for item in part]
    if not isinstance(part, dict):
        return part
    if "$ref" in part:
        named = document["components"]["schemas"][part["$ref"].rpartition("/")[2]]
        part = named | {key: value for key, value in part.items() if key != "$ref"}
    return {key: _inlined(value, document) for key, value in part.items()}
