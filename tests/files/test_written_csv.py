import csv

import numpy as np
import pandas as pd
import pytest

from tepplat import InputError
from tepplat.files.csv_text import read_written_csv, write_csv
from tepplat.study.plan_table import PLAN_COLUMNS, read_plan

NAMES = ["=1+1", "+x", "-2", "@a", "'=b", "'c", "007", "NA", "1e3", "True", 'a "b", c', "Süd", "2-6", "a\nb"]


def test_no_name_becomes_a_formula(tmp_path):
    write_csv(pd.DataFrame({"=head": [*NAMES, " =x", "\t=y"]}), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        cells = [row[0] for row in csv.reader(file)]
    assert not [cell for cell in cells if cell.lstrip()[0] in "=+-@"]
    assert "2-6" in cells


def test_reading_is_the_inverse_of_writing(tmp_path):
    names = [*NAMES, "", " a\r\n", None]
    count = len(names)
    frame = pd.DataFrame(
        {
            "name": names,
            "=odd, header": [np.nan, np.inf, -1e-300, *np.random.default_rng(0).normal(size=count - 3)],
            "count": range(-2, count - 2),
            "passed": [True, False, *[True] * (count - 2)],
            "bus": [1, "1", 2.5, *[None] * (count - 3)],
        }
    )
    for columns in (list(frame), ["name"]):
        write_csv(frame[columns], tmp_path / "a.csv")
        pd.testing.assert_frame_equal(read_written_csv(tmp_path / "a.csv"), frame[columns], check_exact=True)


def test_a_written_plan_reads_back_from_its_folder(tmp_path):
    plan = pd.DataFrame({"name": NAMES, "kind": "line", "count": 2, "capacity_mw": 1.125, "year": 2030})
    write_csv(plan.assign(from_bus="A", to_bus=None, annual_cost=1.5), tmp_path / "plan.csv")
    warnings = []
    pd.testing.assert_frame_equal(read_plan(tmp_path, warnings).reset_index(drop=True), plan)
    assert warnings == []


def test_a_plan_can_be_a_mapping():
    plan = read_plan({"line": 2, "farm": 12.5})
    assert list(plan) == PLAN_COLUMNS
    assert (plan["count"].iloc[0], plan.capacity_mw.iloc[1]) == (2, 12.5)
    assert read_plan({}).empty


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,,", "neither count nor capacity_mw"),
        ("a,1.5,", "1.5 is not a whole number"),
    ],
)
def test_a_bad_plan_is_refused(write, row, message):
    with pytest.raises(InputError, match=f"plan.csv, row 2, column '.*': {message}"):
        read_plan(write("plan.csv", f"name,count,capacity_mw\n{row}\n"))
