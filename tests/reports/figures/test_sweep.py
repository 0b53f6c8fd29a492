"""Which runs form a curve against a swept number."""

from seizure_jax.reports.figures.sweep import swept_series


def test_series_along_a_swept_number():
    lengths = {f"a{s}": {"model.name": "a", "data.seconds": s, "model.blocks": 4 * s} for s in (4, 1, 2)}
    lengths |= {f"b{s}": {"model.name": "b", "data.seconds": s} for s in (1, 2, 4)}
    assert swept_series(lengths) == {"data.seconds": [["a1", "a2", "a4"], ["b1", "b2", "b4"]]}
    grid = {f"{x}{y}": {"x": x, "y": y} for x in (1, 2, 3) for y in (8, 9)}
    assert swept_series(grid) == {
        "x": [["18", "28", "38"], ["19", "29", "39"]],
        "y": [["18", "19"], ["28", "29"], ["38", "39"]],
    }
    assert swept_series({"one": {"x": 1, "y": 1}, "other": {"x": 2, "y": 2}}) == {}
