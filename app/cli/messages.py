"""What the commands that read files tell the user beside their result."""

from collections import Counter

import typer


def warn(message: str) -> None:
    typer.echo(f"wardwatch: {message}", err=True)


def warn_of_dropped(dropped: Counter[str]) -> None:
    if dropped.total():
        counts = ", ".join(f"{name} {count:,}" for name, count in dropped.most_common())
        warn(f"Values left out as implausible or unusable: {counts}.")
