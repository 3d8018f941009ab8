"""The options of every command that reads a CSV file."""

from typing import Annotated

import typer

from model.tables.options import DateOrder as Order
from model.tables.options import DecimalMark

Timezone = Annotated[
    str | None, typer.Option(help="IANA zone of times without an offset, such as Europe/London.")
]
DateOrder = Annotated[
    Order | None, typer.Option(help="Whether 01/02/26 is day, month or year first.")
]
Decimal = Annotated[
    DecimalMark | None, typer.Option(help="The decimal mark, where 1,234 is unclear.")
]
Encoding = Annotated[
    str | None, typer.Option(help="Character set, if not Unicode or Windows-1252, such as cp1251.")
]
