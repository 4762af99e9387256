import numpy as np
from matplotlib.image import imread

from bp_dask.studies import figures


def test_the_figures_are_drawn_from_the_stored_times(tmp_path, monkeypatch):
    shapes = {"rows": ("Rows", [(20, 4), (60, 4)]), "columns": ("Columns", [(30, 2), (30, 9)])}
    monkeypatch.setattr(figures, "SHAPES", shapes)
    results = figures.study_figures(tmp_path, methods=["bp", "ocp"], repetitions=2, workers=0)

    images = [file for file in results.files if file.endswith(".png")]
    assert len(images) == 4
    assert all(imread(image).std() > 0.05 for image in images)

    panel = figures.plot_times(results.measurements).axes[1]
    assert [line.get_label() for line in panel.lines] == ["BP", "OCP"]
    seconds = results.summary.query("section == 'columns' and method == 'bp'").set_index("group")
    expected = [[2, seconds["value"]["30 x 2"]], [9, seconds["value"]["30 x 9"]]]
    np.testing.assert_allclose(panel.lines[0].get_xydata(), expected)
