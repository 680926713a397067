import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import Table

from streamer.errors import FoldwatchError
from streamer.messages.curves import decode_curve, encode_curve
from streamer.readers.catalog import SCHEMA, Catalog, read_catalog
from streamer.readers.files import read
from streamer.readers.known import KnownTypes
from streamer.readers.warning_counter import Warnings

ROWS = [
    {"object_id": "615299112082211969", "var_class": "RRL", "period": 0.5, "ra": 82.5, "dec": -0.5},
    {"object_id": "7", "var_class": "CEP", "period": None, "ra": 0.25, "dec": 70.0},
]


@pytest.fixture
def catalog(tmp_path):
    def of(text, **options):
        (tmp_path / "c.csv").write_text(text)
        return read_catalog(tmp_path / "c.csv", **options)

    return of


@pytest.mark.parametrize("suffix", ["csv", "tsv", "parquet", "ecsv", "fits", "vot"])
def test_every_format_gives_the_same_table(tmp_path, suffix):
    columns = {
        "DEJ2000": [-0.5, 70.0],
        "Source": [615299112082211969, 7],
        "Per": [0.5, float("nan")],
        "RAJ2000": [82.5, 0.25],
        "Type": ["RRL", "CEP"],
    }
    path = tmp_path / f"c.{suffix}"
    if suffix == "parquet":
        pq.write_table(pa.table(columns), path)
    else:
        Table(columns).write(path, format={"vot": "votable", "tsv": "ascii.tab"}.get(suffix))
    table = read_catalog(path)
    assert table.schema == SCHEMA
    assert table.to_pylist() == ROWS


@pytest.mark.parametrize(
    ("ra", "dec"),
    [
        ("05:32:57.75", "-00:22:35.7"),
        ("5 32 57.75", "−0 22 35.7"),
        ("05h32m57.75s", "-00d22m35.7s"),
        ("83d14m26.25s", "-0°22′35.7″"),
        ("05:32.9625", "-00:22.595"),
        ("05:32:57,75", "-00:22:35,7"),
    ],
)
def test_sexagesimal_agrees_with_astropy(catalog, ra, dec):
    expected = SkyCoord("05:32:57.75 -00:22:35.7", unit=(units.hourangle, units.deg))
    first, second = catalog(f"name;ra;dec\na;{ra};{dec}\nb;10;+20\n").to_pylist()
    assert (first["ra"], first["dec"]) == pytest.approx((expected.ra.deg, expected.dec.deg), abs=1e-9)
    assert (second["ra"], second["dec"]) == (10, 20)


def test_units_and_sky_coordinates_are_converted(catalog, tmp_path):
    [row] = catalog("id,Period [h],RA (hour),Dec\na,12,5.5,-0.5\n").to_pylist()
    assert (row["period"], row["ra"]) == (0.5, 82.5)
    Table({"id": ["a"], "place": SkyCoord([82.5], [-0.5], unit="deg")}).write(tmp_path / "c.ecsv")
    assert read_catalog(tmp_path / "c.ecsv").select(["ra", "dec"]).to_pylist() == [{"ra": 82.5, "dec": -0.5}]


def test_what_is_absent_is_null_and_what_is_wrong_is_logged(catalog, caplog):
    table = catalog("id,class,period,ra,dec\n007,,-99.99,,\n008,NaN,soon,10,95\n009,EB,2,-10,5\n")
    assert table.to_pydict() == {
        "object_id": ["007", "008", "009"],
        "var_class": [None, None, "EB"],
        "period": [None, None, 2],
        "ra": [None, None, 350],
        "dec": [None, None, 5],
    }
    assert "'soon' in column period" in caplog.messages[0]
    assert "1 position not on the sky: 10 95" in caplog.messages[1]


def test_columns_can_be_named(catalog):
    table = catalog("id,gaia,P_final\n1,22,3.5\n", columns=["object_id=gaia", "period=P_final"])
    assert table.select(["object_id", "period"]).to_pylist() == [{"object_id": "22", "period": 3.5}]


@pytest.mark.parametrize(
    ("text", "message"),
    [("id,period\n", "has no rows"), ("a,1.5\nb,2.5\n", "has no header"), ("id,x\na,1\n", "no period column among")],
)
def test_a_useless_catalog_says_why(catalog, text, message):
    with pytest.raises(FoldwatchError, match=message):
        catalog(text)


def test_a_star_may_be_listed_twice_unless_the_rows_disagree(catalog):
    stars = Catalog(catalog("id,period,type\na,1,\na,1,EB\nb,1,EB\nb,2,EB\n"), "c.csv", 0, Warnings())
    assert stars.find("a") == {"object_id": "a", "period": 1, "var_class": "EB"}
    assert stars.find("c") is None
    with pytest.raises(FoldwatchError, match=r"lists b twice, with period 1\.0 and 2\.0"):
        stars.find("b")


@pytest.mark.parametrize(
    ("text", "given", "listed", "expected"),
    [
        ("class\nRRab.", None, None, ("RRab", None)),
        ("note\nx", "RRab.", None, ("RRab", None)),
        ("class,subtype\nCEP,F/1O", None, None, ("CEP", "F/1O")),
        ("type\nRRAB/BL", None, None, ("RRAB/BL", "RRAB/BL")),
        ("type\nRRD", "RRL", None, ("RRL", "RRD")),
        ("class,vartype\nRRL,RRD", None, None, ("RRD", None)),
        ("note\nx", None, "class,type\nRRab;,RRAB/BL", ("RRab", "RRAB/BL")),
        ("subtype\nF", None, "class,subclass\nCEP,F/1O", ("CEP", "F/1O")),
    ],
)
def test_a_star_keeps_its_class_and_its_subtype_through_a_message(tmp_path, text, given, listed, expected):
    (path := tmp_path / "a.csv").write_text("time,mag," + text.replace("\n", "\n1,15,"))
    (catalog := tmp_path / "c.csv").write_text("id," + (listed or "").replace("\n", "\na,"))
    [curve] = read(path, period=1, var_class=given, catalog=catalog if listed else None)
    sent = decode_curve(encode_curve(curve))
    assert (sent.var_class, (sent.meta or {}).get("subtype")) == expected


@pytest.mark.parametrize(
    "text", ["class,period\nRRL,0.5", "Stern,class,period\na,RRL,0.5", "period\n0.5", "type,period,mag\nRRL,0.5,15"]
)
def test_a_catalog_with_no_ids_is_told_just_that(tmp_path, text):
    (path := tmp_path / "a.csv").write_text("time,mag\n1,15")
    (catalog := tmp_path / "c.csv").write_text(text)
    with pytest.raises(FoldwatchError, match=r"c\.csv.*: the catalog has no column of ids among \w+.*object_id=NAME$"):
        list(read(path, catalog=catalog))


def test_a_catalog_of_positions_is_told_that_it_has_no_ids_where_the_files_have_no_positions(tmp_path):
    (path := tmp_path / "a.csv").write_text("time,mag\n1,15")
    (catalog := tmp_path / "c.csv").write_text("Stern,class,period,ra,dec\na,RRL,0.5,10,20")
    with pytest.raises(FoldwatchError, match="with no position, as the catalog has no column of ids"):
        list(read(path, catalog=catalog))


def test_known_types_are_found_by_id_or_by_position(tmp_path):
    rows = ["1,RR Lyr,RRAB/BL,,291.4,42.8", "2,V0357 Her,EA,,10,5", "3,V0357 Her,DSCT,,10,5", "4,,CEP,F/1O,80,-69"]
    (path := tmp_path / "vsx.csv").write_text("\n".join(["OID,Name,Type,subtype,RAJ2000,DEJ2000", *rows]))
    known = KnownTypes(path)
    assert [known.of("RR_Lyr"), known.of("V357 Her", 10, 5), known.of("x", 80, -69.0002)] == [
        "RRAB/BL",
        "EA DSCT",
        "CEP F/1O",
    ]
    assert [known.of("x"), known.of("x", 80, -69.001), known.of("1", 200, 0)] == ["", "", ""]
    path.write_text("name,period\na,1")
    with pytest.raises(FoldwatchError, match="gives no types"):
        KnownTypes(path)
