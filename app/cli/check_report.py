"""What `wardwatch check` prints."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from app.feeds.codes import LOOK_ALIKES, TEXT, standard_key
from app.feeds.dry_run import Findings
from app.feeds.problems import refusal
from app.feeds.visits import CLASSES
from app.ingest.episode import Episode
from app.ingest.records import Flag, Merge, Observation, PatientEvent, Retraction
from app.store.times import rfc3339
from model.readings.signals import ACVPU, CATALOGUE
from model.readings.terms import Gap, Term, folded

LINES_SHOWN = 100
_TO_FILL_IN = {
    "units": "a known spelling of the same unit",
    "sites": '"usual", "other", or a word such as "arm"',
    "specimens": '"usual", "other", or words such as "arterial blood"',
    "visit_classes": f"one of {', '.join(CLASSES)}",
}


def file_lines(name: str, found: Findings, in_full: bool) -> Iterator[str]:
    counts = {"to store": len(found.values), "already known": found.repeats}
    counts |= {"left out": len(found.left_out), "refused": len(found.refused)}
    yield f"{name} ({found.format}): " + ", ".join(f"{n:,} {what}" for what, n in counts.items())
    if in_full or len(found.values) <= LINES_SHOWN:
        rows = [(v.patient_id, rfc3339(v.time), v.signal, _value(v)) for v in found.values]
    else:
        rows = _by_signal(found.values)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for lines in (
        ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows],
        [_change(change) for change in found.changes],
        _remarks("Left out", found.left_out, in_full),
        _remarks("Refused", found.refused, in_full),
        _remarks("Note", found.notices, in_full),
    ):
        shown = lines if in_full else lines[:LINES_SHOWN]
        yield from (f"  {line}" for line in shown)
        if len(lines) > len(shown):
            yield f"  ... and {len(lines) - len(shown):,} more lines, which --all shows"


def site_lines(gaps: Counter[Gap]) -> Iterator[str]:
    """Valid TOML, most frequent first, with an empty string wherever a person must decide."""
    counts, terms = defaultdict[str, Counter[Term]](Counter), dict[tuple[str, ...], Term]()
    for (kind, term), count in gaps.items():
        key = term[:2] if kind == "codes" else (folded(term.code or term.display),)
        counts[kind][terms.setdefault((kind, *key), term)] += count
    if gaps:
        yield from ("", "# For the site file. Fill in each empty value.")
    if counts["codes"]:
        yield '# A signal is a name from the catalogue, "blood_pressure" for 120/80, or "ignore".'
    for term, count in counts["codes"].most_common():
        meaning = LOOK_ALIKES.get(standard_key(term))
        yield from ("", f"[[codes]]  # {_times(count, meaning or term.display)}")
        yield f"code = {_quoted(term.code)}"
        if term.system not in ("", TEXT):
            yield f"system = {_quoted(term.system)}"
        yield f"signal = {_quoted('ignore' if meaning else '')}"
    for section, advice in _TO_FILL_IN.items():
        if counts[section]:
            yield from ("", f"[{section}]  # Each is {advice}.")
        for term, count in counts[section].most_common():
            if section == "units" and not term.code:
                yield f"# No unit ({_times(count, term.display)}): give its [[codes]] entry a unit."
            else:
                yield f'{_quoted(term.code or term.display)} = ""  # {_times(count, term.display)}'


def _value(value: Observation) -> str:
    if value.signal == "consciousness":
        return ACVPU[int(value.value)]
    bound = "<" if value.flags & Flag.BELOW else ">" if value.flags & Flag.ABOVE else ""
    return f"{bound}{value.value:g} {CATALOGUE[value.signal].unit}"


def _by_signal(values: Sequence[Observation]) -> list[tuple[str, str, str, str]]:
    groups = defaultdict(list)
    for value in values:
        groups[value.patient_id, value.signal].append(value.value)
    return [
        (who, f"{len(v):,} of", signal, f"{min(v):g} to {max(v):g} {CATALOGUE[signal].unit}")
        for (who, signal), v in groups.items()
    ]


def _change(change: Retraction | Merge | tuple[PatientEvent, Episode]) -> str:
    if isinstance(change, Retraction):
        return f"{change.patient_id}: withdraws the result {change.identity}"
    if isinstance(change, Merge):
        return f"{change.patient_id}: is also {change.other_id}"
    event, stay = change
    facts = {name: getattr(stay, name) for name in ("name", "age", "sex", "ward", "bed")}
    facts |= {"admitted": stay.admitted_at and rfc3339(stay.admitted_at)}
    known = (f"{name} {fact}" for name, fact in facts.items() if fact is not None)
    status = "no stay" if stay.status == "void" else f"stay {stay.status}"
    return f"{event.patient_id}: {', '.join([status, *known])}"


def _remarks(kind: str, remarks: Sequence[tuple[str, str]], in_full: bool) -> list[str]:
    """Of many, one for each cause."""
    lines = [": ".join(filter(None, (kind, *remark))) for remark in remarks]
    if in_full or len(lines) <= LINES_SHOWN // 4:
        return lines
    alike = defaultdict(list)
    for line, (_, cause) in zip(lines, remarks, strict=True):
        alike[refusal(cause)].append(line)
    return [
        first + (f" (and {len(rest):,} more like it)" if rest else "")
        for first, *rest in sorted(alike.values(), key=len, reverse=True)
    ]


def _times(count: int, text: str) -> str:
    return ("once" if count == 1 else f"{count:,} times") + (f": {text[:80]}" if text else "")


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())
