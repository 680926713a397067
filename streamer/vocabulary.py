"""The fixed words of messages. This module imports nothing heavy, so that `--help` can list them."""

from typing import Literal, get_args

Status = Literal["flagged", "confirmed", "retracted"]
DiagnosisName = Literal[
    "wrong_period",
    "other_class",
    "not_periodic",
    "noisy",
    "sparse",
    "extra_variability",
    "eccentric_binary",
    "unexplained",
]
DIAGNOSES: tuple[str, ...] = get_args(DiagnosisName)

EventStatus = Literal["raised", "updated", "ended"]
EventKind = Literal["outburst", "fading", "step", "amplitude", "phase"]
Provenance = Literal["given", "found", "accepted"]  # of a period or a class: the catalog's, the search's, a reviewer's

VerdictName = Literal["interesting", "boring", "artefact"]
VERDICTS: tuple[VerdictName, ...] = get_args(VerdictName)
NO_CONVINCING_PERIOD = "no_convincing_period"  # why the search has left a star out
UNKNOWN = "unknown"  # the class found for a periodic star that fits none of the given ones
UNKNOWN_FALSE_ALARM = 0.001  # the share of ordinary stars that it is found for
UNCLASSIFIED = "unclassified"  # the class of every star when none was given one

EntryStatus = Literal["listed", "updated", "withdrawn"]
Category = Literal["astrophysical", "catalog_error", "data_fault"]
Reason = Literal[
    "several_modes",
    "modulation",
    "changing_period",
    "changing_mean",
    "added_eclipses",
    "odd_shape",
    "excess_scatter",
    "unknown",
    "wrong_period",
    "wrong_class",
    "not_periodic",
    "blend",
    "artefact",
]
CATEGORIES: dict[str, Category] = {  # of each reason for which a star may be on the shortlist
    "several_modes": "astrophysical",
    "modulation": "astrophysical",
    "changing_period": "astrophysical",
    "changing_mean": "astrophysical",
    "added_eclipses": "astrophysical",
    "odd_shape": "astrophysical",
    "excess_scatter": "astrophysical",
    "unknown": "astrophysical",
    "wrong_period": "catalog_error",
    "wrong_class": "catalog_error",
    "not_periodic": "catalog_error",
    "blend": "data_fault",
    "artefact": "data_fault",
}
REASONS: tuple[str, ...] = get_args(Reason)
Phenomenon = Literal[  # finer names than the reasons; `method.findings` has a class for each
    "second_mode",
    "pulsating_component",
    "spot_wave",
    "blazhko",
    "cyclic_modulation",
    "changing_amplitude",
    "changing_eclipses",
    "changing_spots",
    "steady_period_change",
    "irregular_period_change",
    "third_body",
    "apsidal_motion",
    "drifting_mean",
    "long_cycle",
    "second_binary",
    "irregular_dips",
    "eccentric_orbit",
    "unequal_maxima",
    "heartbeat",
    "unusual_shape",
    "flares",
    "unexplained_scatter",
    "unknown_class",
    "another_period",
    "another_class",
    "no_period",
    "added_light",
    "odd_band_ratio",
    "one_band_only",
]
PHENOMENA: tuple[str, ...] = get_args(Phenomenon)
LEAST_FALSE_ALARM = 1e-5  # smaller false-alarm probabilities have not been tested, and are given as this
