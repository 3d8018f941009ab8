"""The events that need no outcomes file, by name."""

from model.events.circulatory import CIRCULATORY_FAILURE
from model.events.kidney import KIDNEY_INJURY
from model.events.respiratory import RESPIRATORY_FAILURE

DEFINITIONS = {one.name: one for one in (CIRCULATORY_FAILURE, RESPIRATORY_FAILURE, KIDNEY_INJURY)}
