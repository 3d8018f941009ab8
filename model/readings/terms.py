"""What a sender calls things, and the errors for what cannot be used or is not understood."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from model.errors import InputError


class Term(NamedTuple):
    """A code with its text. Free text is a `code` with no system."""

    system: str
    code: str
    display: str = ""

    @property
    def shown(self) -> str:
        return repr((self.display or self.code)[:60])


class Gap(NamedTuple):
    """A term that a site could teach, and the section of the site file that would hold it."""

    section: Literal["codes", "units", "sites", "specimens", "visit_classes"]
    term: Term


class LeftOut(InputError):
    """Soundly sent, but not something to store. Sending it again would not help."""


class Untaught(InputError):
    """The site file could cure this."""

    def __init__(self, reason: str, gap: Gap) -> None:
        super().__init__(reason, gap)
        self.gap = gap

    def __str__(self) -> str:
        return str(self.args[0])


class NotUnderstood(Untaught, LeftOut):
    """A site, specimen or visit class that is given, and so is not taken for the usual one."""

    def __str__(self) -> str:
        return f"{self.args[0]}: explain it in the site file's [{self.gap.section}]"


def folded(text: str) -> str:
    return " ".join(text.casefold().split())


def taught_meaning(term: Term, taught: Mapping[str, str]) -> str | None:
    """`taught` has folded keys."""
    return taught.get(folded(term.code)) or taught.get(folded(term.display)) if taught else None
