"""Messages that their sender marks as training, debugging or test data."""

from app.feeds.items import Item
from app.feeds.site import Site
from model.readings.terms import LeftOut


def is_passed_over(item: Item, mark: str, site: Site) -> bool:
    """`mark` names the field, and what it says. The item is told why, or that nobody has chosen."""
    is_taken = site.takes_training(item.source)
    if is_taken is None:
        item.notices.append(
            f"{mark}, which is taken as real until the site file sets accept_training"
        )
    elif not is_taken:
        item.refuse(LeftOut(f"{mark}, which has no effect without the site file's accept_training"))
    return is_taken is False
