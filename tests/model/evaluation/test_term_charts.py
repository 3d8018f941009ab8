import numpy as np

from model.evaluation.term_charts import term_charts
from model.prediction.description import TermCurve, TermSurface


def read_off(chart, line):
    """A line's points in the data's units, from the ticks alone, as a reader would get them."""
    points = np.array([pair.split(",") for pair in chart.lines[line].split()], dtype=float)
    scales = (np.array(ticks, dtype=float).T for ticks in (chart.x_ticks, chart.y_ticks))
    return [np.polyval(np.polyfit(*s, 1), p) for s, p in zip(scales, points.T, strict=True)]


def test_the_charts_show_the_terms_on_one_scale():
    x, y = np.array([35.0, 37, 40]), np.array([0.4, 0, 1.2])
    ages, gate = np.array([20.0, 50, 70, 90]), np.array([0, -0.5, 0.25, 0.1])
    (curve,), (surface,) = term_charts(
        [TermCurve("Temperature", "Cel", x, y)],
        [TermSurface("Temperature × Age", "Cel", "Age", x, ages, np.outer(y, gate))],
    )
    np.testing.assert_allclose(read_off(curve, 0), [x, y], atol=0.01)
    np.testing.assert_allclose(read_off(surface, 0), [x, -0.5 * y], atol=0.01)
    np.testing.assert_allclose(read_off(surface, 1), [x, 0.25 * y], atol=0.01)
    assert surface.key == "Age: solid at 50, dashed at 70"
    assert curve.y_ticks == surface.y_ticks
