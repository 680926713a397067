"""The manual keeps to the product."""

import argparse
import csv
import re
import shlex

import numpy as np
import pytest

import streamer
from consumers.cli import COMMANDS, command_module, main
from consumers.cli.options import add_flags, options_of
from consumers.scorer.metrics import REJECT_REASONS
from docs.settings import page
from streamer.messages.curves import encode_curve
from tests.curves import sawtooth, survey
from tests.support import ROOT, survey_data

PAGES = {path.relative_to(ROOT).as_posix(): path for path in (*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"))}


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


def blocks(name, *languages):
    return [body for language, body in re.findall(r"```(\w*)\n(.*?)```", text(name), re.S) if language in languages]


def test_the_settings_page_is_current():
    assert text("docs/reference/settings.md") == page(), "run `python -m docs.settings`"


def test_the_readme_lists_every_page():
    assert [name for name in PAGES if name != "README.md" and f"({name})" not in text("README.md")] == []


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(name)):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_command_shown_parses():
    shown = [
        shlex.split(re.split(r" [>|&]", found)[0], comments=True)
        for name in PAGES
        for block in blocks(name, "sh", "")
        for found in re.findall(r"(?:^|[ /])foldwatch ([a-z]+\b.*)", block.replace("\\\n", " "), re.M)
    ]
    assert {command for command, *_ in shown} >= set(COMMANDS)
    for command, *arguments in shown:
        if command in COMMANDS:
            parser = argparse.ArgumentParser(command, allow_abbrev=False)
            add_flags(parser, command_module(command).Options)
            flags = vars(parser.parse_intermixed_args(arguments))
            for option in options_of(command_module(command).Options):
                if flags.get(option.name) not in (None, []):
                    option.parse(flags[option.name], option.flag)


def test_the_readmes_python_runs(tmp_path, monkeypatch, capsys):
    (tmp_path / "stars.jsonl").write_bytes(b"\n".join(map(encode_curve, survey(110, points=60))))
    monkeypatch.chdir(tmp_path)
    (example,) = blocks("README.md", "python")
    exec(example.replace("stars.parquet", "stars.jsonl"), {})
    assert "SIM-0000" in capsys.readouterr().out


def follow(page, blocks_of_it, capsys):
    """Run a page's commands and programs, and return what they print."""
    for block in blocks(page, "python", "sh")[blocks_of_it]:
        if block.startswith("foldwatch "):
            assert all(main(shlex.split(line)[1:]) == 0 for line in block.splitlines())
        else:
            exec(block, {})
    return capsys.readouterr().out


def write_curve(path, curve):
    np.savetxt(path, np.c_[curve.time, curve.mag], delimiter=",", header="JD,Magnitude", comments="")


def test_the_tutorial_answers_its_real_question(tmp_path, monkeypatch, capsys):
    [star] = [curve for curve in streamer.read(survey_data("aavso_changes.parquet")) if curve.object_id == "T UMi"]
    monkeypatch.chdir(tmp_path)
    write_curve("T_UMi.csv", star)
    printed, [shown] = follow("docs/tutorial.md", slice(1), capsys), blocks("docs/tutorial.md", "text")
    assert re.sub(r"[\d.]+\d", "", printed).startswith(re.sub(r"[\d.]+\d", "", shown).rstrip())


def test_the_tutorial_leads_from_files_to_findings(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert "another_period: " in follow("docs/tutorial.md", slice(1, None), capsys)
    for sample, name in zip(blocks("docs/tutorial.md", "csv"), ("photometry.csv", "catalog.csv"), strict=True):
        assert (tmp_path / name).read_text().splitlines()[0] == sample.splitlines()[0]
    [accepted], before, after = (
        list(csv.DictReader((tmp_path / name).read_text(encoding="utf-8").splitlines()))
        for name in ("verdicts.csv", "stars.csv", "findings.csv")
    )
    old, new = (next(row for row in rows if row["object_id"] == accepted["object_id"]) for rows in (before, after))
    assert float(old["suggested_period"]) == pytest.approx(float(accepted["period"]), rel=1e-5)
    assert (old["shortlisted"], new["shortlisted"], new["period_source"]) == ("true", "false", "accepted")
    assert accepted["object_id"] in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_python_for_one_star_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_curve("curve.csv", sawtooth(period=0.55))
    assert "period 0.5" in follow("docs/how-to/explain.md", slice(-1, None), capsys)
    assert (tmp_path / "star.pdf").exists() and (tmp_path / "o_minus_c.ecsv").exists()


def test_every_reason_for_a_reject_is_counted_and_documented():
    library = ROOT / "streamer"
    engine = (path for path in (library / "engine").glob("*.py") if path.stem != "aggregate_messages")
    sources = [library / "messages/curves.py", *(library / "method").rglob("*.py"), *engine]
    raised = {found for path in sources for found in re.findall(r'Unusable\(\s*"(\w+)"', path.read_text("utf-8"))}
    assert raised == {*REJECT_REASONS, "span_too_long"}  # which only the search gives
    assert [reason for reason in raised if f"`{reason}`" not in text("docs/reference/messages.md")] == []
