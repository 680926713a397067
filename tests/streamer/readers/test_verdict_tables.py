import pytest

from streamer.curve import StarId
from streamer.errors import FoldwatchError
from streamer.messages.verdicts import Verdict
from streamer.readers.verdicts import read_verdicts, with_surveys

PLAIN = "object_id,verdict\n007,interesting\nV2,artefact\n"


def read(tmp_path, content):
    (path := tmp_path / "verdicts.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_verdicts(path)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace(",", ", "),
        PLAIN + "Total,2\n",
        "object_id,var_class,fitted_period,verdict\n007,CEP,3.2,interesting\nV2,CEP,1,artefact\nV3,CEP,2,\n",
        PLAIN + "Grand total:,2 stars,50%\n",
        "n,object_id,verdict,period\n1,007,interesting\n2,V2,artefact\nSubtotal,2,,0.7\n,TOTAL,,0.7\n",
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", "\t").encode("utf-16"),
        "\ufeffsep=;\r\nMy verdicts;;\r\nObject ID;Verdict;\r\n007;Interesting;\r\n;;\r\nV2; ARTIFACT ;\r\n",
        "# object_id,verdict\n007,boring\n# second thoughts\n007,interesting\nobject_id,verdict\nV2,artefact\nV3,\n",
        '"","object_id","verdict","period","var_class"\n"1","007","interesting",NA,NA\n"2","V2","artefact",nan,-\n',
        "object_id,var_class,period,score,verdict\n007,CEP,3.2,0.1,interesting\nV2,CEP,1,0.2,artefact\nV3,CEP,2,1,\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    assert read(tmp_path, content) == [
        Verdict(object_id="007", verdict="interesting"),
        Verdict(object_id="V2", verdict="artefact"),
    ]


def test_notes_and_accepted_values_come_back_as_they_were(tmp_path):
    content = "object_id;verdict;note;period;var_class\n'-V1;;\"'=été;\nor not\";0,51;RRc\n".encode("cp1252")
    assert read(tmp_path, content) == [Verdict(object_id="-V1", note="=été;\nor not", period=0.51, var_class="RRc")]


def test_a_star_may_be_called_like_a_row_of_sums(tmp_path):
    found = read(tmp_path, "object_id,verdict,note\nTotal,boring\nSUM-17,,blended\n")
    assert [verdict.object_id for verdict in found] == ["Total", "SUM-17"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("V1,boring\n", "needs a header"),
        (PLAIN + "V3,maybe\n", ":4: a verdict must be one of interesting, boring, artefact, not 'maybe'"),
        (PLAIN + ",boring\n", ":4: a verdict needs an object_id"),
        ("object_id,verdict,note\nV1,boring,a, b\n", ":2: the row has more cells"),
        ('object_id,verdict,note\nV1,boring,"a\nV2,boring,b\n', ":2: unexpected end of data"),
        ("object_id,verdict,period\nV1,boring,0\n", ":2: period must be a positive number"),
        ("object_id,verdict,verdict\n", "two columns are called verdict"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, content, cause):
    with pytest.raises(FoldwatchError, match=cause):
        read(tmp_path, content)


def test_a_verdict_takes_the_survey_of_the_one_star_of_its_id():
    stars = [StarId("a", "V1"), StarId("a", "V2"), StarId("b", "V2")]
    said = [Verdict(object_id="V1"), Verdict(object_id="V2", survey="b"), Verdict(object_id="V3")]
    assert [verdict.survey for verdict in with_surveys(said, stars)] == ["a", "b", ""]
    with pytest.raises(FoldwatchError, match="V2 needs a survey: one of a, b"):
        with_surveys([Verdict(object_id="V2")], stars)
