"""Settings and errors at the command line, through `scan`, which needs no broker."""

import json

import pyarrow.parquet as pq
import pytest

from consumers.cli import COMMANDS, main
from streamer import rank, read
from streamer.messages.curves import encode_curve
from tests.curves import sawtooth, survey


@pytest.fixture
def scan(tmp_path, monkeypatch):
    """Scans 120 simulated stars, and returns how many it flagged."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "stars.jsonl").write_bytes(b"\n".join(map(encode_curve, survey(120, points=60))))

    def run(*flags):
        assert main(["scan", "stars.jsonl", "--method", "aligned", "--out", "out.jsonl", *flags]) == 0
        return sum(json.loads(line)["flagged"] for line in (tmp_path / "out.jsonl").read_text().splitlines())

    return run


def test_flags_come_before_variables_and_those_before_the_file(scan, tmp_path, monkeypatch):
    assert scan() == 6
    (tmp_path / "foldwatch.toml").write_text("flag_fraction = 0.1\nbootstrap = 'for:others'")
    assert scan() == 12
    (tmp_path / "other.toml").write_text("flag_fraction = 0.1\n[scan]\nflag_fraction = 0.2\n[run]\nflag_fraction = 0.3")
    assert scan("--config", "other.toml") == 24
    monkeypatch.setenv("FOLDWATCH_FLAG_FRACTION", "0.25")
    assert scan() == 30
    assert scan("--flag-fraction", "0.5") == 60


def test_scan_prints_the_shortlist_and_the_oddest_and_accounts_for_the_rest(scan, tmp_path, capsys, caplog):
    with (tmp_path / "stars.jsonl").open("ab") as file:
        for curve in (sawtooth("short", points=5), sawtooth("[red]\x1b", var_class="LPV"), sawtooth("twice")):
            file.write(b"\n" + encode_curve(curve))
        file.write(b"\n" + encode_curve(sawtooth("twice", seed=1)))
    scan("--top", "3")
    printed = capsys.readouterr().out
    assert "simulated CEP I: 120 curves, 6 flagged" in printed
    assert "LPV: 1 curve, none flagged" in printed
    shortlist, populations = printed.split("\n\n", 1)
    assert shortlist.startswith("Shortlist: ") and " 1. SIM-" in shortlist
    assert shortlist.count("SIM-") == populations.count("SIM-") == 3
    assert "[red]\\x1b" in printed
    assert "rejected 1 as too_few_points, such as short" in caplog.text
    assert "1 curves gave way" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("scan", "PATH is required"),
        ("scan nowhere.csv", "there is no file or folder nowhere.csv"),
        ("scan stars.jsonl --method best", "--method must be one of auto, aligned"),
        ("scan stars.jsonl --min-points many", "--min-points must be a whole number"),
        ("scan stars.jsonl --flag-fraction 5", "at most 0.5"),
        ("scan stars.jsonl --min-points 1000", "none of the curves can be used"),
        ("scan stars.jsonl --out ranking.txt", "end it in one of .csv"),
        ("scan stars.jsonl --out no/ranking.csv", "there is no folder no"),
        ("scan stars.jsonl --out stars.jsonl", "would overwrite"),
        ("scan stars.jsonl --config absent.toml", "cannot read the settings in absent.toml"),
        ("scan stars.jsonl --config typo.toml", "did you mean flag_fraction?"),
        ("run", "--state is required"),
        ("run --state s --http nowhere", "--http must be HOST:PORT"),
        ("run --state stars.jsonl", "stars.jsonl"),
        ("export --state . --out a.csv", "holds no store"),
        ("backup --state . --out a", "holds no store"),
        ("reprocess --state .", "holds no store"),
        ("restore absent --state s", "there is no file absent"),
        ("alerts --status odd", "--status must be one of flagged"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(scan, tmp_path, capsys, arguments, words):
    (tmp_path / "typo.toml").write_text("flag_fractoin = 0.1")
    assert main(arguments.split()) == 1
    out, err = capsys.readouterr()
    assert out == ""
    assert words in err.splitlines()[-1]
    assert "Traceback" not in err


def test_the_processes_of_a_scan_find_what_one_process_does(tmp_path):
    curves, out = survey(400, points=60, odd_share=0.1), tmp_path / "ranking.parquet"
    (tmp_path / "stars.jsonl").write_bytes(b"\n".join(map(encode_curve, curves)))
    assert main(["scan", str(tmp_path / "stars.jsonl"), "--method", "aligned", "--out", str(out)]) == 0
    columns = ["object_id", "priority", "false_alarm", "reason"]
    alone = rank(read(tmp_path / "stars.jsonl"), "aligned").to_arrow().select(columns)
    assert pq.read_table(out, columns=columns).to_pylist() == alone.to_pylist()


def test_help_lists_every_command_and_begins_with_those_for_files(capsys):
    with pytest.raises(SystemExit):
        main([])
    groups = [part.splitlines() for part in capsys.readouterr().out.split("\n\n")[2:-2]]
    assert [line.split()[0] for group in groups for line in group[1:]] == list(COMMANDS)
    assert groups[0][0] == "For files, with no broker:"
    assert {"scan", "replay", "inspect"} <= {line.split()[0] for line in groups[0]}
