import re

from consumers.fold.metrics import REJECT_REASONS
from tests.support import ROOT

MANUAL = (ROOT / "docs/reference/survey-alerts.md").read_text(encoding="utf-8")


def test_the_manual_lists_the_metrics_that_there_are(metrics):
    ours = [family for family in metrics.registry.collect() if family.name.startswith("foldwatch")]
    names = {family.name + ("_total" if family.type == "counter" else "") for family in ours}
    assert set(re.findall(r"foldwatch_fold_\w+", MANUAL)) == names


def test_every_reason_for_a_reject_has_a_series_from_the_start_and_a_line_in_the_manual():
    files = [*(ROOT / "streamer/readers/alerts").glob("*.py"), ROOT / "streamer/readers/timescales.py"]
    code = "".join(file.read_text(encoding="utf-8") for file in files)
    code = re.sub(r'"no_(time|magnitudes)"', "", code)  # these are about seeds
    assert set(re.findall(r'Unusable\(\s*"(\w+)"', code)) == set(REJECT_REASONS)
    assert all(f"`{reason}`" in MANUAL for reason in REJECT_REASONS)
