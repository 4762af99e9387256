"""The figures printed in Arafat, Sun, Weese and Martinez, "Boundary Peeling" (arXiv 2309.05630).

The CSV files hold them as printed: percentages, and seconds on the authors' workstation.
"""

from importlib.resources import files

import pandas as pd


def published(study: str) -> pd.DataFrame:
    """Return section, group, metric, method and paper, with rates as fractions like ours."""
    with (files(__name__) / f"{study}.csv").open() as file:
        wide = pd.read_csv(file)
    long = wide.melt(["section", "group", "metric"], var_name="method", value_name="paper").dropna()
    long.loc[long["metric"] != "fit_seconds", "paper"] /= 100
    return long
