"""An archive that a user declares, as the manual shows it."""

import re

import pytest

from streamer.errors import FoldwatchError
from streamer.readers.files import read
from tests.support import ROOT

[OURS] = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/reference/archives.md").read_text(encoding="utf-8"), re.S)


def test_a_user_can_declare_an_archive(tmp_path):
    (declared := tmp_path / "ours.toml").write_text(OURS)
    rows = ["9000,6,100,R,1,clear", "9000,12,-1,R,1,clear", "9001,0,81,R,4,clear", "9002,0,64,R,,", "9003,0,9,R,1,moon"]
    (path := tmp_path / "a.csv").write_text(
        "\n".join(["# TARGET = 'XA Sim'", "night,hours,counts,glass,seeing,sky", *rows])
    )
    [curve] = read(path, period=1, var_class="X", archives=declared)
    assert (curve.object_id, curve.band, curve.time.tolist()) == ("XA Sim", "R", [2_459_000.25, 2_459_002])
    assert (curve.flux.tolist(), curve.flux_err.tolist()) == ([100, 64], [10, 8])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("limits", "limit", "'limit' is no key of an archive"),
        ("band =", "colour =", "'colour' is no key of columns"),
        ("seeing > 3", "seeing >", "'seeing >' is not a formula"),
        ("seeing > 3", "print(seeing)", "is not a formula"),
        ("seeing > 3", "seeing.real", "is not a formula"),
        ("2450000", "'JD'", "time_zero must be a number"),
        ('"counts < 0"', "0", "limits must be a string or a list"),
        ('has = ["seeing", "counts"]', "", "needs `has` or `when`"),
        ('"TARGET" }', '"TARGET"', "cannot read the archives"),
    ],
)
def test_a_faulty_declaration_is_refused_by_name(tmp_path, old, new, message):
    (declared := tmp_path / "ours.toml").write_text(OURS.replace(old, new))
    with pytest.raises(FoldwatchError, match=message):
        read(tmp_path, archives=[declared])
