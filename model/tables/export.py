"""Writing users' text into a CSV file that someone will open in a spreadsheet."""

import re

# Where a spreadsheet could find a formula. Some split at semicolons or tabs, whatever the quotes.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠])""")


def as_text(cell: str) -> str:
    """An apostrophe in front keeps a spreadsheet from running what follows as a formula."""
    return _FORMULA.sub("'", cell)
