"""The paper's simulations: every setting, repeated with fresh data."""

import zlib
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Unpack

from bp_dask.engine.cluster.placement import Placement
from bp_dask.engine.events import Listener, log_event
from bp_dask.studies import generators
from bp_dask.studies.generators import CORRELATIONS, DISTRIBUTIONS, GENERATOR_VERSION, Sample
from bp_dask.studies.methods import choose_methods, describe_scale
from bp_dask.studies.output import StudyResults, write_tables
from bp_dask.studies.published import published
from bp_dask.studies.running import Cluster, Dataset, Location, Study, check_count, run_study
from bp_dask.studies.summary import Section

Settings = dict[str, Callable[..., Sample]]

_SHAPE = (55, 100)  # typical, for the estimate of cost
_OUTLIERS = 5


def _modal_settings(outliers: int) -> Settings:
    settings: Settings = {}
    for modes, correlation, distribution in product((1, 2), CORRELATIONS, DISTRIBUTIONS):
        name = f"{distribution} {'unimodal' if modes == 1 else 'bimodal'} r={correlation:g}"
        make = partial(generators.modal_data, distribution, modes=modes, correlation=correlation)
        settings[f"{name} + outliers" if outliers else name] = partial(make, outliers=outliers)
    return settings


_PARTS: dict[tuple[str, str], Settings] = {
    ("clean", "No outliers"): _modal_settings(0),
    ("outliers", "10% outliers"): {
        **_modal_settings(_OUTLIERS),
        "mixed + outliers": generators.mixed_data,
    },
    ("random", "Fully random"): {
        "random": partial(generators.random_data, (0, 0)),
        "random + 1 to 10%": partial(generators.random_data, (0.01, 0.1)),
        "random + 10 to 20%": partial(generators.random_data, (0.1, 0.2)),
    },
    ("unequal", "Unequal modes"): {
        "unequal": generators.unequal_data,
        "unequal + outliers": partial(generators.unequal_data, outliers=_OUTLIERS),
    },
}
SETTINGS: Settings = {name: make for part in _PARTS.values() for name, make in part.items()}
SECTIONS = [Section(name, title, list(settings)) for (name, title), settings in _PARTS.items()]


def study_simulation(
    out: Location,
    *,
    methods: Sequence[str] | None = None,
    repetitions: int = 1000,
    scale: str = "none",
    seed: int = 0,
    on_event: Listener = log_event,
    **cluster: Unpack[Cluster],
) -> StudyResults:
    """Run each method on `repetitions` tables of every setting, reusing what `out` holds."""
    methods = choose_methods(methods, on_event)
    check_count("repetitions", repetitions, 1)
    check_count("seed", seed, 0)
    scaled = describe_scale(scale)
    # A repetition covers every setting and is stored whole, so a study that is cut short has
    # covered them all equally.
    cases = {f"repetition {index}": _repetition(index, seed) for index in range(repetitions)}
    settings = {"repetitions": repetitions, "seed": seed}
    study = Study("simulation", cases, methods, settings, scale, noun="repetition")
    measured = run_study(study, out, Placement(**cluster), on_event)
    description = f"Repetitions of each of the {len(SETTINGS)} settings: {repetitions:,}.{scaled}"
    return write_tables(study.name, measured, SECTIONS, published(study.name), description)


def _repetition(index: int, seed: int) -> list[Dataset]:
    # Seeding by name keeps a setting's tables the same when other settings are added.
    return [
        Dataset(
            name=f"{name} #{index}",
            group=name,
            fingerprint=f"simulation {GENERATOR_VERSION} {name} {seed} {index}",
            make=partial(make, seed=(seed, zlib.crc32(name.encode()), index)),
            shape=_SHAPE,
            seed=seed + index,
        )
        for name, make in SETTINGS.items()
    ]
