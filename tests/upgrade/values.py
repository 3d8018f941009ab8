"""Compares what a release gave with what today's code gives. Only additions pass."""

import math


def changes(old, new, at="", *, within=0.0, ignored=(), growing=()):
    """A line for each value of `old` that `new` lacks or has changed.

    Numbers may move by the share `within`. Fields in `ignored` may hold anything, and the lists
    named in `growing` may gain items.
    """
    rules = {"within": within, "ignored": ignored, "growing": growing}
    if isinstance(old, dict) and isinstance(new, dict):
        found = [f"{at}/{name} is gone" for name in old if name not in new]
        for name in old:
            if name in new and name not in ignored:
                found += changes(old[name], new[name], f"{at}/{name}", **rules)
        return found
    if isinstance(old, list) and isinstance(new, list):
        if at.rpartition("/")[2] in growing:
            return _unmatched(old, new, at, rules)
        if len(old) != len(new):
            return [f"{at} had {len(old)} items, and has {len(new)}"]
        return changes(dict(enumerate(old)), dict(enumerate(new)), at, **rules)
    if _kind(old) == _kind(new) == "number":
        same = math.isclose(old, new, rel_tol=within, abs_tol=within * 1e-4)
    else:
        same = _kind(old) == _kind(new) and old == new
    return [] if same else [f"{at} was {old!r:.80}, and is {new!r:.80}"]


def _unmatched(old, new, at, rules):
    """Each new item can stand for one old one."""
    spare, found = list(new), []
    for item in old:
        twins = (place for place, other in enumerate(spare) if not changes(item, other, **rules))
        if (place := next(twins, None)) is None:
            found.append(f"{at} has lost {item!r:.300}")
        else:
            del spare[place]
    return found


def fields(value, at=""):
    """Each path that holds something, with its kind: all that stays of a reply that varies."""
    if isinstance(value, dict):
        return {field for name, inner in value.items() for field in fields(inner, f"{at}/{name}")}
    if isinstance(value, list):
        return {field for item in value for field in fields(item, f"{at}[]")}
    return set() if value is None else {f"{at}: {_kind(value)}"}


def _kind(value):
    return "number" if type(value) in (int, float) else type(value).__name__
