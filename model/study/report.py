"""The study's results as Markdown."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from model.study.judging import LEAST_PPVS, MATCHED_ALERT_SHARE, MATCHED_DECISION_RATE, point_name
from model.study.sweep import DECISION_RATES

_CORRELATIONS_SHOWN = 8


def render(results: Mapping[str, Any]) -> str:
    train, test, recipe = results["train"], results["test"], results["recipe"]
    return "\n\n".join(
        [
            f"# The study on {results['source']}: {results['event']}",
            f"Trained on {train['stays']:,} stays ({train['events']:,} with the event) and tested "
            f"on {test['stays']:,} ({test['events']:,}), at five points each. J-LTM had up to "
            f"{recipe['iterations']:,} AdaGrad steps and {recipe['local_iterations']} L-BFGS-B "
            f"iterations a fit, then {recipe['outcome_iterations']} with the outcome in training. "
            f"Brackets hold 95% intervals from {results['resamples']:,} "
            "resamples of the test stays; they leave out the luck of the training sample.",
            "## Methods",
            "Operating points were chosen on training stays, so a test PPV can fall short. The "
            "last column chooses on the test stays instead, as the paper does.",
            _methods(results["methods"]),
            "![ROC, TPR against PPV, and TPR against decision rate](curves.png)",
            "## Paired differences",
            f"“Matched” is where both alert on {MATCHED_ALERT_SHARE:.1%} of test points and "
            f"decide on {MATCHED_DECISION_RATE:.0%}. “Missed” is the share of positive points "
            "that are told no_alert. A dash means that either method did not reach the point.",
            _differences(results["differences"]),
            *(_by_decision_rate(results["differences"], ppv) for ppv in LEAST_PPVS),
            "## One stay",
            "![One stay's fits and event probability](patient.png)",
            "## Loadings",
            *_loadings(results["loadings"]),
            f"Data: {results['credit']}\n",
        ]
    )


def _methods(methods: Mapping[str, Any]) -> str:
    header = ["Method", "AUC"]
    for ppv in LEAST_PPVS:
        header += [f"TPR at PPV > {ppv}", "Its test PPV"]
    rows = []
    for name, figures in methods.items():
        row = [name, _estimate(figures["auc"])]
        for ppv in LEAST_PPVS:
            point = figures["operating_points"][point_name(ppv)]
            reached = point["policy"] is not None
            row += [_estimate(point["tpr"]) if reached else "not reached", _estimate(point["ppv"])]
        rows.append([*row, f"{figures['tpr_if_chosen_on_test'][point_name(LEAST_PPVS[-1])]:.3f}"])
    return _table([*header, f"Best test TPR at PPV > {LEAST_PPVS[-1]}"], rows)


def _differences(differences: Sequence[Mapping[str, Any]]) -> str:
    columns = {
        "AUC": "auc",
        **{f"TPR at PPV > {ppv}": f"{point_name(ppv)}.tpr" for ppv in LEAST_PPVS},
        "TPR, matched": "matched.tpr",
        "Missed, matched": "matched.missed",
    }
    return _paired_table("Difference", differences, columns)


def _by_decision_rate(differences: Sequence[Mapping[str, Any]], ppv: float) -> str:
    columns = {f"{rate:.0%}": f"{point_name(ppv, rate)}.tpr" for rate in DECISION_RATES}
    return _paired_table(f"TPR at PPV > {ppv}, by decision rate", differences, columns)


def _paired_table(
    title: str, differences: Sequence[Mapping[str, Any]], columns: Mapping[str, str]
) -> str:
    rows = (
        [f"{pair['method']} − {pair['against']}"]
        + [_estimate(pair["lead"][figure], "+") for figure in columns.values()]
        for pair in differences
    )
    return _table([title, *columns], rows)


def _loadings(loadings: Mapping[str, Any]) -> tuple[str, str]:
    ratios = (
        [signal, f"{ratio['stays']:,}", f"{ratio['median']:.3g}", f"{ratio['iqr']:.3g}"]
        for signal, ratio in loadings["shared_to_specific"].items()
    )
    correlations = (
        [" and ".join(pair["signals"]), f"{pair['correlation']:+.2f}"]
        for pair in loadings["correlations"][:_CORRELATIONS_SHOWN]
    )
    return (
        _table(["Signal", "Stays", "Median of ‖w‖ / ‖κ‖", "IQR"], ratios),
        _table(["Signals", "Correlation of their shared loadings"], correlations),
    )


def _estimate(estimate: Mapping[str, float | None], sign: str = "") -> str:
    if estimate["value"] is None:
        return "–"
    value = f"{estimate['value']:{sign}.3f}"
    if estimate["low"] is None:
        return value
    return f"{value} [{estimate['low']:{sign}.3f}, {estimate['high']:{sign}.3f}]"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))
