"""A site's own words for signals, units, body sites and specimens."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from model.readings.measures import Measure, measure_named
from model.readings.terms import folded


@dataclass(frozen=True, eq=False)
class Dialect:
    """`measure` reads a signal's name, and raises LeftOut for one that the site ignores.

    Each mapping gives a known spelling for a folded local one. A `lenient` dialect takes a site or
    specimen that is not understood for the usual one.
    """

    measure: Callable[[str], Measure | None] = measure_named
    units: Mapping[str, str] = field(default_factory=dict)
    sites: Mapping[str, str] = field(default_factory=dict)
    specimens: Mapping[str, str] = field(default_factory=dict)
    lenient: bool = False

    def unit(self, spelling: str) -> str:
        if not (spelling and self.units):
            return spelling
        return self.units.get(spelling) or self.units.get(folded(spelling), spelling)


STANDARD_DIALECT = Dialect()
