"""Which order, specimen and device channel each OBX belongs to."""

from dataclasses import dataclass, field
from functools import cached_property

from app.feeds.codes import TEXT
from app.feeds.hl7.message import Segment, Value
from app.feeds.identification import Surroundings
from model.readings.terms import Term

# Results that name the specimen of the others in their order.
_SPECIMEN_RESULTS = ("31208-2", "66746-9")
_MOST = 10


@dataclass
class Order:
    """An OBR and what follows it. Results in an ADT have an order with no segments of its own."""

    request: Segment | None
    specimens: list[Segment] = field(default_factory=list)
    results: list[tuple[int, Segment]] = field(default_factory=list)
    # By sub-id, the first OBX that has a time, and the first that has no value.
    timed: dict[str, Segment] = field(default_factory=dict)
    headings: dict[str, Segment] = field(default_factory=dict)

    @cached_property
    def number(self) -> str:
        return (self.request.get(3) or self.request.get(2)) if self.request else ""

    @cached_property
    def roles(self) -> list[Term]:
        """Analysers that come from ASTM mark a control by OBR-11 instead."""
        roles: list[Term] = []
        for segment in self.specimens[:_MOST]:
            is_spm = segment.name == "SPM"
            roles += terms(segment, 11)[:1] if is_spm else _subcomponents(segment.repeats(6)[0], 7)
        if self.request:
            roles += _subcomponents(self.request.repeats(15)[0], 7)
            roles += [Term("", "Q")] if self.request.get(11).upper() == "Q" else []
        return roles

    def around(self, obx: Segment, is_sampled: bool) -> Surroundings:
        """Where blood was drawn says nothing of a vital sign that is noted with it."""
        channel = obx.get(4).rpartition(".")[0]
        heading = channel and (self.headings.get(channel) or self.headings.get(f"{channel}.0"))
        specimens, drawn_from = self.sample
        sites = terms(obx, 20) or (terms(heading, 20) if heading else [])
        sites = sites or (drawn_from if is_sampled or not specimens else [])
        order = self._ordered + (terms(heading, 3) if heading else [])
        return Surroundings(sites, specimens, order=order)

    @cached_property
    def sample(self) -> tuple[list[Term], list[Term]]:
        """What the specimen is, and where it was drawn."""
        kinds, sites = list[Term](), list[Term]()
        for segment in self.specimens[:_MOST]:
            if segment.name == "SPM":
                kinds, sites = kinds + terms(segment, 4), sites + terms(segment, 8)
        older = [s.repeats(6)[0] for s in self.specimens[:_MOST] if s.name == "SAC"]
        for source in older + ([self.request.repeats(15)[0]] if self.request else []):
            kinds, sites = kinds or _source(source), sites or _subcomponents(source, 4)
        stated = (obx for _, obx in self.results if obx.get(3) in _SPECIMEN_RESULTS)
        return kinds or next((terms(obx, 5) for obx in stated), []), sites

    @cached_property
    def _ordered(self) -> list[Term]:
        return terms(self.request, 4) if self.request else []


def orders_of(segments: list[Segment], offset: int) -> list[Order]:
    """`offset` counts the message's earlier OBX segments."""
    names = [segment.name for segment in segments if segment.name in ("OBR", "SPM", "SAC")]
    # An analyser reports by specimen, with each one's orders after it.
    specimens_lead = "OBR" in names[1:] and names[0] != "OBR"
    opener = "SPM" if "SPM" in names else "SAC"
    orders = [Order(None)]
    for segment in segments:
        order = orders[-1]
        if segment.name == "OBR":
            orders.append(Order(segment, order.specimens if specimens_lead else []))
        elif segment.name in ("SPM", "SAC"):
            if specimens_lead and segment.name == opener:
                orders.append(order := Order(None))
            order.specimens.append(segment)
        elif segment.name == "OBX":
            offset += 1
            order.results.append((offset, segment))
            if segment.get(14):
                order.timed.setdefault(segment.get(4), segment)
            if not segment.raw(5):
                order.headings.setdefault(segment.get(4), segment)
    return orders


def terms(segment: Segment, field: int) -> list[Term]:
    """The codes of a coded field's first repetition. A text with no code stands for itself."""
    if not segment.raw(field):
        return []
    value = segment.repeats(field)[0]
    triplets = [Term(value.get(n + 2), value.get(n), value.get(n + 1)) for n in (1, 4, 10)]
    texts = dict.fromkeys([*(t.display for t in triplets if not t.code), value.get(9)])
    return [t for t in triplets if t.code] + [Term(TEXT, text, text) for text in texts if text]


def _source(source: Value) -> list[Term]:
    """OBR-15 has its code in subcomponents, but many senders write it as a plain coded field."""
    coded = _subcomponents(source, 1)
    if coded and not coded[0].display:
        return [coded[0]._replace(display=source.get(2) or source.get(3))]
    return coded or [Term("", "", text) for text in (source.get(2), source.get(3)) if text]


def _subcomponents(source: Value, component: int) -> list[Term]:
    code, display, system, *_ = [*source.parts(component), "", ""]
    return [Term(system, code, display)] if code or display else []
