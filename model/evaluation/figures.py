"""What each figure is called, what it means and how it is printed."""

from collections.abc import Mapping
from dataclasses import dataclass

from model.evaluation.bootstrap import Estimate


@dataclass(frozen=True)
class Figure:
    """`trusted` marks those that are judged within the cohort's trusted hours."""

    title: str
    meaning: str
    style: str = ".3f"
    trusted: bool = False

    def number(self, value: float | None) -> str:
        return "n/a" if value is None else format(value, self.style)

    def interval(self, estimate: Estimate) -> str:
        if estimate.low is None:
            return ""
        return f"{self.number(estimate.low)} to {self.number(estimate.high)}"


FIGURES = {
    "events_caught": Figure(
        "Events caught",
        "Events with an alert that opened before onset and still stood within the horizon of it.",
        ".1%",
    ),
    "lead_time_hours": Figure(
        "Lead time, hours", "The median time from that alert's opening to onset.", ".1f"
    ),
    "ppv": Figure("PPV", "The share of alerts that caught an event.", ".1%", trusted=True),
    "alerts_per_patient_day": Figure(
        "Alerts per patient-day",
        "One deterioration is one alert, however many hours it lasts.",
        trusted=True,
    ),
    "alerting_rate": Figure(
        "Hours alerting", "The share of hours whose decision is alert.", ".1%", trusted=True
    ),
    "abstention_rate": Figure(
        "Hours abstaining", "For uncertainty, or for want of vital signs.", ".1%", trusted=True
    ),
    "silence_rate": Figure(
        "Hours silent", "Those of them that had no recent vital sign.", ".1%", trusted=True
    ),
    "calibration_slope": Figure(
        "Calibration slope", "1 is right. Below 1, the risks are too extreme.", ".2f", trusted=True
    ),
    "observed_over_expected": Figure(
        "Observed / expected", "1 is right. Above 1, the risks are too low.", ".2f", trusted=True
    ),
    "brier_score": Figure(
        "Brier score", "The mean squared error of the risk.", ".4f", trusted=True
    ),
    "auroc_horizon": Figure(
        "AUROC, horizon", "For the event within the horizon, on hours before onset.", trusted=True
    ),
    "auprc_horizon": Figure(
        "AUPRC, horizon", "The average precision for the same outcome.", trusted=True
    ),
    "utility": Figure(
        "Challenge utility", "The 2019 challenge's score: 0 for no alerts, 1 for the best possible."
    ),
    "auroc": Figure(
        "AUROC, challenge", "For the challenge's label, which is 1 from six hours before onset."
    ),
    "auprc": Figure("AUPRC, challenge", "The average precision for the same label."),
    "auroc_trusted": Figure(
        "AUROC, challenge, early",
        "For the same label, before the length of a record gives it away.",
        trusted=True,
    ),
}


def defined_figures(*measurements: Mapping[str, Estimate]) -> dict[str, Figure]:
    """The figures that at least one of the measurements has a value for."""
    return {
        name: figure
        for name, figure in FIGURES.items()
        if any(metrics[name].value is not None for metrics in measurements)
    }


def figure_lines(columns: Mapping[str, Mapping[str, Estimate]]) -> str:
    """A table for the terminal, with a column for each measurement."""
    lines = [["", *columns]]
    for name, figure in defined_figures(*columns.values()).items():
        cells = [
            figure.number(own[name].value)
            + (f" ({interval})" if (interval := figure.interval(own[name])) else "")
            for own in columns.values()
        ]
        lines.append([figure.title, *cells])
    return "\n".join(
        (f"{title:<25}" + "".join(f"{cell:<10}" for cell in cells)).rstrip()
        for title, *cells in lines
    )
