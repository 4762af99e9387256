"""Real tables that ship inside scikit-learn, for a first scan with no network."""

from typing import Any

from bp_dask.engine.settings import Overrides

OVERRIDES: Overrides = {"breast_cancer": {"label": "malignant", "id": "patient"}}


def demo_tables() -> dict[str, Any]:
    """Return the tables by name. One has labels, to show the measures of accuracy."""
    from sklearn import datasets

    cancer = datasets.load_breast_cancer(as_frame=True)
    patients = cancer.data.assign(patient=cancer.data.index, malignant=cancer.target == 0)
    # Outliers are rare by definition, so only every tenth malignant case is kept.
    rare = ~patients["malignant"] | (patients["malignant"].cumsum() % 10 == 0)
    return {
        "breast_cancer": patients[rare].reset_index(drop=True),
        "diabetes": datasets.load_diabetes(as_frame=True, scaled=False).data,
        "digits": datasets.load_digits(as_frame=True).data,
        "iris": datasets.load_iris(as_frame=True).data,
        "wine": datasets.load_wine(as_frame=True).data,
    }
