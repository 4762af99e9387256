"""What a notebook shows of a run."""

import re

import pytest

from tests.store.samples import orders, save, scan

MARKUP = "<img src=x onerror=alert(1)>"


def test_a_real_kernel_shows_the_summary_the_causes_and_marked_cells(tmp_path):
    nbclient = pytest.importorskip("nbclient", reason="nbclient is not installed")
    from nbformat.v4 import new_code_cell, new_notebook

    save(tmp_path, t=orders(planted=(7, 9)))
    code = (
        "import bp_dask, pandas\nbp_dask.scan(pandas.read_csv('t.csv').rename(lambda n: f'n{n}'))"
    )
    notebook = new_notebook(cells=[new_code_cell(code)])
    sockets = {"KernelManager": {"transport": "ipc", "ip": str(tmp_path / "k")}}
    config = pytest.importorskip("traitlets.config").Config(sockets)
    nbclient.execute(notebook, cwd=str(tmp_path), config=config)
    html = notebook.cells[0].outputs[-1].data["text/html"]
    assert "in 200 rows" in html
    assert "<td>price is far outside its usual range</td><td>2</td><td>2</td>" in html
    assert re.findall("<mark>(.*?)</mark>", html)[:2] == ["1260.5", "1180.5"]
    assert "<th>n9</th><td>A0009</td>" in html


def test_users_text_stays_text(tmp_path):
    frame = orders().rename(columns={"price": MARKUP}).assign(order=MARKUP, **{f"{MARKUP}2": None})
    data = save(tmp_path / "data", **{MARKUP: frame})
    (data / f"{MARKUP}2.csv").touch()
    html = scan(data, tmp_path / "out")._repr_html_()
    assert "<img" not in html
    for part in ("Top rows of &lt;img", "not checked: &lt;img", "2.csv</td><td>", "<td>&lt;img"):
        assert part in html


def test_it_stays_short_for_many_wide_tables(tmp_path):
    wide = orders().join(orders(seed=1, planted=()).iloc[:, [2] * 40].set_axis(range(40), axis=1))
    html = scan({f"t{n}": wide for n in range(12)}, tmp_path)._repr_html_()
    assert html.count("Top rows") == 3
    assert "24 columns not shown" in html
    assert "has them all" in html
