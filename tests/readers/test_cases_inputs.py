"""Every row, column, sheet and key is used, or named."""

import io
import re

import birds
import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import case, example, study_of, told
from hypothesis import given
from hypothesis import strategies as st

from penguin_ipm.readers.encounters import EncounterSource, read_encounters
from penguin_ipm.readers.encounters.data import Encounters
from penguin_ipm.readers.values import parse_number
from penguin_ipm.runs.examples import examples

MESSAGES = [
    ("files-admb-par", "config", "does not use: selectivity"),
    ("files-known-fate", "config", "Refused: .*live–dead"),
    ("fit-capital-time", "config", "`Time` is fitted as `time`.*`~ year`"),
    ("fit-fixed-bare-year", "config", "Refused: .*`year == 2012`"),
    ("fit-fixed-never-applies", "config", "Refused: .*'year == 2012'.*1–4.*first_year"),
    ("fit-gof-pools-groups", "config", r"formulas use sex.*factors: \[sex\]"),
    ("fit-staying-ban-ignored", "config", "Refused: .*staying.*`change` step"),
    ("fit-term-never-applies", "config", "Refused: .*0 for every animal and year"),
    ("runs-oil-kill", "too_many", "Refused: .*2009 kills 50,000.*2,200"),
    ("tables-hash-rows", "narrow", "Refused: .*row 4.*too narrow"),
    ("tables-ignored-columns", "config", r"'Juveniles \(n\)' is not used.*juveniles"),
    ("tables-ignored-columns", "frequency", "'Number of birds' is not used.*freq"),
    ("tables-ignored-columns", "mapped", "Refused: .*no column 'CV adults'"),
    ("tables-side-by-side", "config", "Refused: .*2002 beside 1998"),
    ("tables-tag-codes", "config", r"row 4: ring 'A101\?'.*row 7: ring 'A102\*'"),
    ("tables-tag-codes", "zeros", "rows 2 and 6.*'0243121' and '243121'"),
    ("tables-tag-codes", "unread", r"row 8: ring 'unread'.*row 11: ring '\?'"),
    ("tables-tag-codes", "case", "rows 2 and 4.*'A101' and 'a101'"),
    ("tables-two-digit-years", "config", "Refused: .*four"),
    ("tables-workbook-blanks", "config", "Refused: .*cell B4.*save"),
    ("tables-wrong-cause", "config", "Refused: .*'Total' is not a year"),
    ("tables-wrong-cause", "wide", "Refused: .*the years run across"),
    ("tables-wrong-cause", "two_lines", "Refused: .*row 2 looks like a second header line"),
    ("tables-wrong-cause", "no_tag", "Refused: .*no_tag.csv has no transponder code"),
    ("tables-year-columns", "config", r"Refused: .*'2002 \(partial\)'"),
    ("tables-year-columns", "total", "Refused: .*row 6: 'Total'"),
    ("tables-year-columns", "twice", "rows 2 and 6: bird 'A' is in both"),
]


def assert_told(config, pattern, overrides=None):
    assert re.search(pattern, message := told(config, overrides)), message


@pytest.mark.parametrize(("name", "config", "pattern"), MESSAGES)
def test_a_doubtful_input_is_named(name, config, pattern):
    assert_told(case(name, config), pattern)


@pytest.mark.parametrize(
    ("name", "config", "animals", "years"),
    [
        ("encounters-count-column", "config", 40, 5),
        ("encounters-r-row-names", "config", 40, 5),
        ("tables-year-columns", "count", 4, 4),
        ("tables-hash-rows", "config", 2, 3),
    ],
)
def test_the_right_animals_are_read(name, config, animals, years):
    study = study_of(case(name, config))
    assert (study.need(Encounters).n_animals, len(study.need(Encounters).times), study.warnings) == (animals, years, [])


def test_cells_that_look_filled_are_read():
    for name, config, records in (("tables-workbook-blanks", "merged", 7), ("tables-hash-rows", "config", 6)):
        encounters = study_of(case(name, config)).need(Encounters)
        assert (encounters.ledger[0], encounters.seen.sum()) == (("Records read", records), records)
        assert encounters.seen[list(encounters.names).index("A101")].all()
    assert list(study_of(case("tables-workbook-blanks", "merged_cv")).model.data["moult_cv"]) == [0.1] * 5
    data = study_of(case("tables-ignored-columns", "empty")).model.data
    assert (data["juvenile_proportion"].weight.sum(), data["juvenile_proportion"].values[0]) == (5, pytest.approx(0.2))
    mapped = {"data.prey.columns": {"year": "Season"}, "data.moult_counts.columns": {"year": "Year"}}
    assert study_of(case("tables-side-by-side"), mapped).model.data["prey"][-1] == 1


@pytest.mark.parametrize("name", [name for name in examples() if name != "island_closure"])
def test_the_examples_have_no_warnings_however_far_they_are_run(name):
    assert told(example(name)) == told(example(name), {"inference.method": "laplace"}) == ""


SEEN = pd.DataFrame([list(map(int, ch)) for ch in birds.flock(n=120)["ch"]], columns=birds.YEARS)
NUMBERED = SEEN.set_axis([f"V{i + 1}" for i in range(6)], axis=1).set_axis(range(1, 121))
MATRICES = {
    "write.csv": NUMBERED.to_csv(quoting=2, index_label=""),
    "write.csv, years": NUMBERED.set_axis([f"X{year}" for year in birds.YEARS], axis=1).to_csv(quoting=2),
    "write.table": NUMBERED.to_csv(sep=" ", quoting=2, index_label=False),
    "write.table, years": SEEN.to_csv(sep="\t", index_label=False),
    "write.table, no header": NUMBERED.to_csv(sep=" ", quoting=2, header=False),
    "to_csv": SEEN.to_csv(),
    "to_csv twice": pd.read_csv(io.StringIO(SEEN.to_csv())).to_csv(),
    "to_csv, numbered": SEEN.set_axis(range(6), axis=1).to_csv(),
    "to_csv, numbered, no index": SEEN.set_axis(range(6), axis=1).to_csv(index=False),
    "to_csv, no header": SEEN.to_csv(header=False),
    "to_csv, rings": SEEN.set_axis([f"A{i}" for i in range(120)]).to_csv(),
}


@pytest.mark.parametrize("name", MATRICES)
def test_a_matrix_with_row_names_reads_like_a_clean_one(name, tmp_path):
    (path := tmp_path / "birds.csv").write_text(MATRICES[name])
    found = read_encounters(EncounterSource(file=path, first_year=2001, codes={"other": "1"}))
    assert (found.codes.tolist(), list(found.times)) == (SEEN.to_numpy().tolist(), birds.YEARS)


def test_years_as_row_names_are_the_years(tmp_path):
    counts = pd.DataFrame({"adults": [900, 1000, 1100], "adults_cv": 0.1}, index=[2001, 2002, 2003])
    counts.to_csv(tmp_path / "counts.txt", sep=" ", index_label=False)
    study = study_of({"model": "colony", "data": {"moult_counts": {"file": tmp_path / "counts.txt"}}})
    assert (study.model.years, study.unused) == ([2001, 2002, 2003], [])


def test_titles_comments_sheets_and_columns_are_listed_everywhere(cli, tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Moult counts"],
        ["year", "adults", "Observer"],
        [2001, 900, "a"],
        ["# wet"],
        [2002, 950],
        [2003, 800],
    ):
        book.active.append(row)
    book.create_sheet("Notes").append(["nothing"])
    book.save(tmp_path / "counts.xlsx")
    (tmp_path / "c.yaml").write_text("model: colony\ndata: {moult_counts: {file: counts.xlsx, sheet: Sheet, cv: 0.1}}")
    shown = [cli("check", "c.yaml")[1], cli("fit", "c.yaml", "--method", "evaluate", "--out", "run")[1]]
    for text in [*shown, (tmp_path / "run/report.html").read_text()]:
        assert all(part in text for part in ("above the header: 1", "comments: 4", "them: Observer", "them: Notes"))


@given(st.sampled_from([str.lower, " {}".format, "{}?".format, "({})".format, lambda code: code.replace("A0", "A")]))
def test_a_respelt_code_never_makes_a_bird_in_silence(tmp_path_factory, respell):
    path = tmp_path_factory.mktemp("codes") / "birds.csv"
    path.write_text(f"date,bird\n2001-08-01,A012\n2001-08-01,B7\n2002-08-01,B7\n2002-08-01,{respell('A012')}\n")
    study = study_of({"model": "cjs", "data": {"encounters": {"file": path}}})
    assert study.need(Encounters).n_animals == 2 or "row" in study.warnings[0]


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("ring,ch,n\nA,110,3\nB,101,5\nC,111,9\n", r"Refused: .*a row for each ring.*freq: n"),
        ("ch,n\n110,3\n101,5\n111,9\n", "n is taken as a frequency"),
        ("ch,Anzahl\n110,3\n101,5\n111,9\n", "'Anzahl' is not used.*number of animals"),
        ("date,ring,Fate\n2001-08-01,A,new\n2002-08-01,A,found dead\n", "'Fate' is not used.*found dead"),
        ("date,ring,Ring 2\n2001-08-01,A,B\n2002-08-01,A,B\n", "'Ring 2' is not used.*another 'ring'"),
        ("ch,freq\n110,1.2E+01\n101,2.232E+03\nTotal,2244\n", "Refused: .*row 4: 'Total' is a row of totals"),
        ("/* robust design */\n1101 5;\n0111 4;\n", "a comment speaks of 'robust design'"),
        ("1101 5;\n0111 4;\n0000 9;\n", "Occupancy"),
    ],
)
def test_other_doubtful_encounter_files(text, pattern, tmp_path):
    (tmp_path / "birds.txt").write_text(text)
    assert_told({"model": "cjs", "data": {"encounters": {"file": tmp_path / "birds.txt"}}}, pattern)


def test_a_mistyped_key_under_columns_is_refused():
    columns = {"data.moult_counts.columns": {"adults_cv": "CV", "juvenile_proprtion": "Juv"}}
    assert_told(case("tables-ignored-columns", "mapped"), "Refused: .*Did you mean 'juvenile_proportion'", columns)


def test_admb_starts_are_read_by_name_or_by_position(tmp_path):
    config = case("files-admb-par")
    start = study_of(config).model.start()
    assert (start["alpha"], start["log_n0"]) == (0.2, 6.5)
    values = np.concatenate([np.ravel(value) for value in start.values()]) * 0.9
    pin = tmp_path / "colony.pin"
    pin.write_text("# my starts, by hand\n" + "\n".join(f"{value:.8E} # a note".replace("E", "D") for value in values))
    moved = study_of(config, {"start.file": pin}).model.start()
    assert np.concatenate([np.ravel(value) for value in moved.values()]) == pytest.approx(values)
    pin.write_text("1 2 3")
    assert_told(config, f"Refused: .*has 3 values.*has {len(values)}", {"start.file": pin})


DIPPERS, COLONY = case("fit-profile-stuck-at-bound"), example("robben_counts")


@pytest.mark.parametrize(
    ("config", "overrides", "pattern"),
    [
        (DIPPERS, {"survival": {"prior": {"beta": [2, 8]}}}, "survival: its `prior` changes nothing"),
        (DIPPERS, {"survival": {"fixed": {"year == 2011 or 2012": 0.5}}}, "Refused: .*2012 .*tests nothing"),
        (DIPPERS, {"survival": {"fixed": {"year == 1990": 0.5}}}, "holds for no animal.*2011–2013"),
        (DIPPERS, {"survival": {"fixed": {"year == 2012": 0.5, "year > 2011": 0.6}}}, "later ones cover it"),
        (DIPPERS, {"survival": "~ time + year"}, "term year changes nothing"),
        (DIPPERS, {"survival": "~ time + (1 | time)"}, r"\(1 \| time\) changes nothing"),
        (DIPPERS, {"age.plus": 3}, "age.plus changes nothing.*names `age`"),
        (DIPPERS, {"inference.draws": 100}, "inference.draws: only the method nuts"),
        (DIPPERS, {"inference.restricted": True}, "Refused: .*no random effects"),
        (DIPPERS, {"data.encounters.sheet": "a"}, "data.encounters.sheet changes nothing.*workbook"),
        (case("fit-candidates-drop-fixed"), {"survival": "~ time"}, "drops its fixed"),
        (COLONY, {"tags.c_hat": 3}, "tags.c_hat changes nothing.*data.encounters"),
        (COLONY, {"mortality.power_floor": 0.1}, "power_floor changes nothing.*inverse_power"),
        (COLONY, {"formulation": "calibrated", "mortality.balance": "printed"}, "balance changes nothing.*paper"),
        (COLONY, {"parameters.alpha.prior": {"normal": [0, 1]}}, "alpha.prior changes nothing"),
        (COLONY, {"parameters": {}, "mortality.curve": "constant"}, "data.prey .*changes nothing"),
        (case("fit-c-hat-scales-counts"), {"population.like": {"sx": "f"}}, "Refused: .*no covariate 'sx'"),
    ],
)
def test_a_setting_that_changes_nothing_is_named(config, overrides, pattern):
    assert_told(config, pattern, overrides)


def test_an_exponent_leaves_no_doubt_about_the_decimal_mark():
    assert [parse_number(text, None) for text in ("2.232E+03", "2,232E+03")] == [2232, 2232]
