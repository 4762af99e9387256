"""Which rare texts are slips, and which are just other words."""

import numpy as np
import pyarrow as pa
import pytest

from bp_dask.checks.kernels import GARBLED
from bp_dask.checks.texts import Habits
from bp_dask.checks.views import View, traits_of


def kinds_of(text, count, frequent):
    counts = [count] + [100] * len(frequent)
    view = View(None, pa.array([text, *frequent]), np.repeat(np.arange(len(counts)), counts))
    found = dict(Habits.fit(0, view).kinds(view))
    assert not any(mask[1:-1].any() for mask in found.values())
    return {kind for kind, mask in found.items() if mask[0]}


@pytest.mark.parametrize(
    ("text", "count", "frequent", "kinds"),
    [
        ("Lisbno", 1, ["Lisbon", "Porto"], {"spelling"}),
        ("LISBON", 9, ["Lisbon", "Porto"], {"spelling"}),
        ("Zurich", 3, ["Zürich", "Basel"], {"spelling"}),
        ("Septembre", 8, ["September", "October"], {"spelling"}),
        ("Sept.", 2, ["September", "October"], {"spelling"}),
        ("Con", 2, ["COD", "New"], {"lookalike"}),
        ("Holly", 5, ["Dolly", "Frances"], set()),
        ("Batch15", 4, ["Batch5", "Control"], set()),
        ("Grade 7", 1, ["Grade 1", "Other"], set()),
        ("v", 12, ["lv", "adults"], set()),
        ("2-Sep", 2, ["TP53", "BRCA1", "MYC"], {"redated"}),
        ("Faro", 1, ["Lisbon", "Porto"], set()),
    ],
)
def test_a_rare_text_beside_frequent_ones(text, count, frequent, kinds):
    assert kinds_of(text, count, frequent) == kinds


@pytest.mark.parametrize("text", ["Café", "Müller", "São Paulo", "l’été", "Ærø", "Åland"])
@pytest.mark.parametrize("code_page", ["cp1252", "latin-1", "mac_roman", "ascii"])
def test_a_misread_encoding_is_garbled_and_the_text_itself_is_not(text, code_page):
    misread = text.encode().decode(code_page, "replace")
    assert traits_of(pa.array([text, misread]))[GARBLED, :2].tolist() == [0, 1]


def test_several_repeated_slips_of_one_short_text_are_slips():
    counts = {"Mon": 900, "Fri": 900, "Nom": 12, "Mxn": 9, "Mom": 8, "Mkn": 7, "Sun": 10}
    view = View(None, pa.array(list(counts)), np.repeat(np.arange(7), list(counts.values())))
    misspelt = dict(Habits.fit(0, view).kinds(view))["spelling"]
    assert np.flatnonzero(misspelt).tolist() == [3, 4, 5]
