"""Files as people keep them give the clean file's result, or a message that names the cause."""

import io
import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError
from penguin_ipm.readers import grid, yearly
from penguin_ipm.readers.beach_counts import read_beach_counts
from penguin_ipm.readers.encounters import Coding, EncounterSource, read_encounters
from penguin_ipm.readers.half_matrix import read_half_matrix
from penguin_ipm.readers.layout import read_table
from penguin_ipm.readers.source import Source
from penguin_ipm.readers.starts import read_starts
from penguin_ipm.runs.config import load_config


def encounters(path, **options):
    found = read_encounters(EncounterSource(file=path, **options))
    return sorted(zip(map(tuple, found.codes), found.count)), found.labels


TABLES = {
    "moult": (
        "year,adults,adults_cv,juveniles,note\n1988,3466,0.079,800,é\n1989,,,,\n1990,12724,0.061,915,b\n",
        lambda f: yearly.read_moult_counts(yearly.MoultSource(file=f)),
    ),
    "prey": (
        "year,biomass,note\n1988,128043.5,é\n1989,1198328,a\n1990,,b\n",
        lambda f: yearly.read_series(yearly.SeriesSource(file=f), "biomass"),
    ),
    "spills": (
        "year,month,females_killed,chicks_killed_proportion\n1994,5.7,1600,0.29\n2000,5.8,500,0.4\n",
        lambda f: yearly.read_oil_spills(Source(file=f)),
    ),
    "beach": (
        "date,adults,juveniles\n1990-11-13,1250,\n1990-12-02,2300,41\n",
        lambda f: read_beach_counts(Source(file=f)).reset_index(drop=True),
    ),
    "sightings": ("date,ring,note\n2001-08-13,0071,é\n2002-09-01,0071,\n2002-10-02,A5,\n2003-12-25,A5,\n", encounters),
    "histories": ("ch,freq\n0110,1200\n1001,3\n", encounters),
    "columns": ("yr2001,yr2002,yr2003,freq\n0,1,1,1200\n1,0,1,3\n", encounters),
    "half_matrix": ("year,2001,2002\n2000,2232,3060\n2001,,552\n", lambda f: read_half_matrix(Source(file=f))),
}


def body(text, change):
    header, _, rest = text.partition("\n")
    return header + "\n" + change(rest)


def workbook(text):
    stream, table = io.BytesIO(), pd.read_csv(io.StringIO(text), dtype={"ch": str, "ring": str})
    table.assign(**({"date": pd.to_datetime(table["date"])} if "date" in table else {})).to_excel(
        stream, index=False, startrow=2
    )
    return stream.getvalue()


def thousands(text):
    return body(
        text, lambda rest: re.sub(r"(?<=,)[1-9]\d{3,}(?=[,.\n])(\.\d+)?", lambda n: f'"{float(n[0]):,.10g}"', rest)
    )


def dated(form):
    return lambda text: re.sub(r"\d{4}-\d\d-\d\d", lambda date: f"{pd.Timestamp(date[0]):{form}}", text)


FORMS = {
    "xlsx": workbook,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "cp1252": lambda text: text.encode("cp1252"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "thousands": thousands,
    "headers": lambda text: (
        " " + text.partition("\n")[0].upper().replace("_", " ").replace(",", " , ") + "\n" + text.partition("\n")[2]
    ),
    "title": lambda text: "Robben Island, all years\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n,,\n\n"),
    "NA": lambda text: re.sub(r",(?=[,\n])", ",NA", text),
    "dash": lambda text: re.sub(r",(?=[,\n])", ",-", text),
    "seasons": lambda text: re.sub(r"(?m)^(19[89]\d|200\d),", lambda y: f"{y[1]}/{(int(y[1]) + 1) % 100:02},", text),
    "reversed": lambda text: body(text, lambda rest: "\n".join(rest.splitlines()[::-1])),
    "full-width digits": lambda text: text.replace("7", "７", 1),
    "day first": dated("%d/%m/%Y"),
    "month names": dated("%d %b %Y"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("table", TABLES)
def test_every_form_of_every_table_reads_as_the_clean_one(tmp_path, table, form):
    text, read = TABLES[table]
    changed = FORMS[form](text)
    (tmp_path / "clean.csv").write_bytes(text.encode())
    (tmp_path / "messy").write_bytes(changed.encode() if isinstance(changed, str) else changed)
    assert repr(read(tmp_path / "messy")) == repr(read(tmp_path / "clean.csv"))


@pytest.mark.parametrize(
    ("table", "old", "new", "words"),
    [
        ("moult", "0.079", "7.9", "row 2, column adults_cv: '7.9' is over 1, so may be a percentage"),
        ("moult", "1990", "1988", "row 4, column year: '1988' is given twice, here and in row 2"),
        ("moult", "3466", "-999", "looks like a code for a missing value"),
        ("moult", "3466", "0", "'0' cannot enter a log-normal likelihood"),
        ("moult", "3466", "34x6", "'34x6' is not a number"),
        (
            "beach",
            "1990-11-13,1250,\n1990-12-02",
            "03/11/1990,1250,\n02/12/1990",
            "could be 1990-11-03 .* or 1990-03-11",
        ),
        ("sightings", "A5", "#REF!", "row 4, column ring: '#REF!' is a spreadsheet's error"),
        ("histories", "0110", "110", "dropped their leading zeros"),
        ("histories", "0110", "1.1E+02", "turned into a number by a spreadsheet"),
        (
            "histories",
            "0110",
            "0120",
            r"row 2, occasion 3 \(3\): '2' is not a code .* Allowed codes: 0 \(not seen\), 1",
        ),
        ("columns", "0,1,1", "0,,1", "a blank is never taken for a zero"),
        ("half_matrix", "552", "5520", "more birds seen again than were seen"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, table, old, new, words):
    text, read = TABLES[table]
    (tmp_path / "t.csv").write_text(text.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=words):
        read(tmp_path / "t.csv")


@pytest.mark.parametrize("tail", ["", "\n\n", "2001-01-01, 7 ,NA\n", "\n2001-01-01,1,2", '2001-01-01,"1,2",3', ",,\n"])
def test_long_files_take_a_faster_parser_with_the_same_result(tmp_path, monkeypatch, tail):
    text = (ROOT / "data/little_penguins/sightings_simulated.csv").read_text()
    (tmp_path / "long.csv").write_text("A title\n\n" + text + tail)
    fast = read_table(Source(file=tmp_path / "long.csv"), ["date"])
    monkeypatch.setattr(grid, "LONG_TEXT", np.inf)
    slow = read_table(Source(file=tmp_path / "long.csv"), ["date"])
    assert list(fast.rows) == list(slow.rows)
    assert all(list(fast.text(name)) == list(slow.text(name)) for name in slow.names)


RECORDS = """date,ring,event,age,site
2001-05-01,A,marking,adult,Robben
2002-04-20,A,sighting,,Robben
2002-06-20,A,sighting,,Robben
2003-12-01,A,sighting,,Robben
2003-05-01,B,sighting,,Robben
2003-05-01,B,marking,adult,Robben
2003-07-01,B,dead,,Robben
2001-05-01,C,marking,chick,Robben
2001-05-01,D,marking,adult,Robben
2002-05-01,D,sighting,,Dassen
2003-05-01,D,sighting,,Dassen
2003-05-01,0,sighting,,Robben
"""


def test_the_papers_filters_count_every_record_that_they_drop(tmp_path):
    (tmp_path / "safring.csv").write_text(RECORDS)
    options = {"file": tmp_path / "safring.csv", "where": {"age": "adult"}, "months": (4, 9), "site": "Robben"}
    found = read_encounters(EncounterSource(**options, season_start=1))
    assert (list(found.names), found.codes.tolist()) == (["A", "B"], [[1, 1, 0], [0, 0, 1]])
    gone = [n for text, n in found.ledger if text.startswith(("Records dropped", "Records merged"))]
    assert sorted(gone) == [1, 1, 1, 1, 2, 3]
    assert sum(gone) + found.seen.sum() == dict(found.ledger)["Records read"]
    with pytest.raises(InputError, match="straddle the start of the season"):
        read_encounters(EncounterSource(**options))


def test_birds_are_linked_through_their_tags_and_a_shared_tag_names_both_rows(tmp_path):
    text = "date,band,chip\n2001-08-01,7,0E12\n2002-08-01,0,0E12\n2003-08-01,7,0\n2003-08-01,8,55\n"
    (tmp_path / "t.csv").write_text(text)
    coding = Coding(("01", "10", "11"), ("band", "chip"))
    found = read_encounters(EncounterSource(file=tmp_path / "t.csv"), coding)
    assert found.codes.tolist() == [[3, 3, 2], [0, 0, 3]]
    assert dict(found.ledger)["Seasons corrected: band not read then, but read later"] == 1
    (tmp_path / "t.csv").write_text(text.replace("8,55", "7,55"))
    with pytest.raises(InputError, match="rows 2 and 5: band '7' is on two animals"):
        read_encounters(EncounterSource(file=tmp_path / "t.csv"), coding)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: " + "[" * 5000, "nests deeper"),
        (
            "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60)),
            "once aliases are expanded",
        ),
        ("a: &a [*a]", "alias"),
        ("model: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("model: cjs\nmodel: colony", "already set on line 1"),
        ("#" * (limits.CONFIG_BYTES + 1), "over the limit"),
        (
            f"model: multistate\ndata: {{encounters: {{file: x}}}}\nstates: {list(range(1, limits.STATES + 2))}",
            "states in all",
        ),
    ],
    ids=range(7),
)
def test_configs_beyond_the_limits_are_refused(tmp_path, text, words):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(InputError, match=words):
        load_config(tmp_path / "c.yaml")


def test_tables_beyond_the_limits_are_refused(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(limits.FILE_BYTES + 1)
    (tmp_path / "long.csv").write_text("ch\n" + "1" * (limits.OCCASIONS + 1))
    (tmp_path / "many.csv").write_text("ch\n" + "11\n" * 100)
    monkeypatch.setattr(limits, "ROWS", 99)
    for name, words in (("huge", "over the limit"), ("long", "between 2 and 500"), ("many", "over 99 rows")):
        with pytest.raises(InputError, match=words):
            encounters(tmp_path / f"{name}.csv")


FUZZED = TABLES | {
    "inp": ("/* a */ 0110 3;\n1.01 -2;\n", encounters),
    "ldld": ("100010 3;\n001100 2;\n", lambda f: encounters(f, layout="ldld")),
    "m_array": ("year,released,2002,2003\n2001,50,20,3\n2002,60,,30\n", encounters),
    "events": (RECORDS, lambda f: encounters(f, where={"age": "adult"}, site="Robben")),
    "par": ("# alpha:\n0.1\n# v:\n 1 2\n", lambda f: read_starts(Source(file=f.rename(f.with_suffix(".par"))))),
    "config": ((ROOT / "configs/sea_lions.yaml").read_text("utf-8"), load_config),
    "colony": ((ROOT / "configs/robben.yaml").read_text("utf-8"), load_config),
}
SCRAPS = st.sampled_from([*",;\t\n\"' -./:[]{}&*!|0195\0é²", "", "NA", "1e999", "/*", "9" * 30, "0000"]) | st.text(
    max_size=3
)


@pytest.mark.parametrize("table", FUZZED)
@settings(max_examples=150)
@given(
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), SCRAPS), min_size=1, max_size=4),
    noise=st.binary(max_size=30),
)
def test_any_damage_gives_a_result_or_one_of_our_errors(tmp_path_factory, table, edits, noise):
    (text, read), path = FUZZED[table], tmp_path_factory.getbasetemp() / "fuzzed"
    for where, length, scrap in edits:
        at = int(where * len(text))
        text = text[:at] + scrap + text[at + length :]
    for content in (text.encode(), noise):
        path.write_bytes(content)
        with suppress(InputError), np.errstate(all="ignore"):
            assert read(path) is not None
