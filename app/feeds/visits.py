"""What a visit's class means for the stay, in HL7 v2 and in FHIR."""

from collections.abc import Mapping, Sequence

from app.ingest.records import Setting
from model.readings.measures import plain_name
from model.readings.terms import Gap, NotUnderstood, Term, taught_meaning

# HL7 table 0004, v3's ActEncounterCode, and the words. Of a code and a text that disagree, the
# one listed first counts, since it does the least.
_SPELLINGS = {
    "outpatient": "o r amb fld hh vr op outpatient outpatientencounter ambulatory ambulant clinic"
    " recurring recurringpatient field home homehealth virtual telehealth wellness",
    "preadmission": "p prenc preadmit preadmission",
    "short_stay": "ss shortstay daycase daysurgery",
    "emergency": "e emer emerg emergency ed er emergencyroom emergencydepartment emergencypatient",
    "inpatient": "i b imp acute nonac obsenc ip in inp inpt inpatient inpatientencounter"
    " inpatientacute inpatientnonacute observation observationencounter obstetrics stationär",
}
CLASSES = tuple(_SPELLINGS)
SETTINGS: dict[str, Setting] = {
    **dict.fromkeys(["outpatient", "preadmission", "short_stay"], "minor"),
    **dict.fromkeys(["inpatient", ""], "inpatient"),
    "emergency": "emergency",
    "unknown": "unknown",
}
_BY_SPELLING = {word: name for name, words in _SPELLINGS.items() for word in words.split()}


def visit_class(terms: Sequence[Term], taught: Mapping[str, str]) -> str:
    """One of CLASSES, or nothing where none is given."""
    stated = [term for term in terms if term.code or term.display]
    for term in stated:
        if meaning := taught_meaning(term, taught):
            return meaning
    known = {_BY_SPELLING.get(plain_name(text[:80])) for term in stated for text in _texts(term)}
    if stated and not any(known):
        reason = f"visit class: {stated[0].shown} is not known to be a stay in hospital"
        raise NotUnderstood(reason, Gap("visit_classes", stated[0]))
    return next((name for name in CLASSES if name in known), "")


def _texts(term: Term) -> tuple[str, ...]:
    """A letter of a local system may stand for anything, so its text speaks for it."""
    is_local = term.system and not any(mark in term.system.lower() for mark in ("hl7", "0004"))
    return (term.display,) if is_local and term.display and len(term.code) < 3 else term[1:]
