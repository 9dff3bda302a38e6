"""The case for a plan: what the report says of its benefits, and what it leaves unsaid without them."""

import ast
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower as pp
import plotly.graph_objects as go
import pytest

import tepplat
from support.browser import figures_in, open_in_chromium
from support.results import appraised_result, two_stage_result
from tepplat.report import appraisal, case, caveats, findings, wording
from tepplat.report.grid_map import map_figure
from tepplat.report.html import report_html

TABLES = [name for name in appraised_result().tables if name.startswith("benefits_")]


def cells(listing):
    return [[row.get(column, "") for column in listing.columns] for row in listing.rows]


def whole(result):
    """The page's content, every part of which was drawn."""
    page = report_html(result)
    page = page[page.index("<main>") : page.index("</main>")]
    assert "could not be drawn" not in page
    assert not re.search(r"\b(nan|None|<NA>)\b(?! run)", re.sub(r"<script.*?</script>", "", page))
    for figure in figures_in(page):
        go.Figure(figure)
    return page


def test_the_report_leads_with_the_case():
    page = whole(appraised_result())

    order = [
        "Build 2 line circuits",
        "72.7 M",
        "0.04%",
        "Failed",
        "What each project is worth",
        "Nothing built",
    ]
    order += ["Benefit beside cost", "Near misses", "Who gains", "Price duration", "Most congested branches"]
    order += ["Shedding and curtailment", "72,712,345", "Worst violations", "The costs are synthetic"]
    assert sorted(order, key=page.index) == order


def test_the_reasons_include_what_speaks_against_the_plan():
    assert case.reasons(appraised_result(scope="Some were left out.")) == [
        "In a year of the 2035 stage, the plan takes shed load from 900 to 0 MWh.",
        "It loses money in 1 of the 2 stages compared: up to 40,000 a year, in 2030.",
        "1 project costs more than it saves beside the others: wind.",
        "Some were left out.",
    ]


def test_a_saving_that_hangs_on_one_future_is_called_out():
    result = appraised_result()
    result.tables["benefits_scenarios"] = result.tables["benefits_scenarios"].assign(
        scenario=["usual", "storm"], stage=0, probability=[0.9, 0.1], saving=[100.0, 2100.0]
    )

    assert "Scenario storm, with a probability of 10%, brings 70% of the expected saving." in case.reasons(
        result
    )


@pytest.mark.parametrize(
    ("summary", "label", "value"),
    [
        ({"saving": -2.5e6}, "Loses", "2.50 M"),
        ({"saving": None}, "Saving", "no figure"),
        ({"states": 2}, "Saves", "about 72.7 M"),
        ({"states": 2, "saving_states": 4}, "Saves", "72.7 M"),
    ],
)
def test_a_saving_is_stated_only_as_surely_as_it_is_known(summary, label, value):
    fact = case.facts(appraised_result(**summary))[0]

    assert (fact.label, fact.value) == (label, value)


@pytest.mark.parametrize(("bound", "is_said"), [(None, True), (4e6, True), (4.998e6, False)])
def test_a_gain_that_the_bound_rules_out_is_not_claimed(bound, is_said):
    result = replace(appraised_result(), bound=bound)
    result.tables["benefits_unbuilt"]["benefit"] = [5e5, np.nan]

    assert any("north-south by 300,000" in line for line in case.reasons(result)) is is_said
    assert ("bound proves" in appraisal.near_misses(result).caption) is not is_said


def test_the_tables():
    result = appraised_result()

    assert cells(appraisal.congestion(result)) == [
        ["2 - 5", "line:0", "8,000", "760", "6,000,000", "1,000,000"]
    ]
    assert cells(appraisal.parties(result))[-1] == [
        "All zones",
        "80,000,000",
        "-800,000",
        "-5,000,000",
        "74,200,000",
    ]
    assert cells(appraisal.near_misses(result)) == [
        ["north-south", "1 circuit", "50,000", "200,000", "180,000", "0.90", "45,000"]
    ]
    assert cells(appraisal.effects(result)) == [["north-east", "-900", ""], ["wind", "", "+2.5"]]


def test_in_one_stage_a_benefit_stands_beside_its_plan_row():
    (listing,) = appraisal.projects(replace(appraised_result(), present_value=False))

    assert cells(listing)[1][-4:] == ["150,000", "7,500,000", "25.0", "8,000,000"]


def test_many_zones_are_summed_and_still_add_up():
    result = appraised_result()
    zones = result.tables["benefits_parties"].iloc[[1] * 30].assign(zone=range(30))
    result.tables["benefits_parties"] = zones.reset_index(drop=True)

    assert cells(appraisal.parties(result))[-2:] == [
        ["18 others", "3,600,000", "3,600,000"],
        ["All zones", "6,000,000", "6,000,000"],
    ]


def test_the_maps_share_places_and_a_price_scale_and_only_the_later_has_the_plan():
    result = appraised_result()

    before, after = (
        {trace.get("name"): trace for trace in map_figure(result, result.nets.stages[-1], when)[0]["data"]}
        for when in ("before", "after")
    )

    assert set(before) == {"congested over 1,000 h", "buses", None}
    assert {"congested up to 1,000 h", "new circuits", "new plant", "bus limit broken"} < set(after)
    assert before["buses"]["x"] == after["buses"]["x"]
    assert before["buses"]["marker"]["cmax"] == after["buses"]["marker"]["cmax"]
    assert before["buses"]["marker"]["color"] == [20, 400, 900]
    assert after["buses"]["marker"]["color"] == [20, "white", 30]


def test_on_a_large_grid_the_projects_are_ringed_and_named():
    result = appraised_result()
    net = result.net()
    pp.create_buses(net, 80, vn_kv=110)

    rings = [trace for trace in map_figure(result, net)[0]["data"] if trace.get("name") == "projects"]

    assert go.Figure(rings).data[0].text == ("<b>south-east</b>", "<b>north-east</b>")


@pytest.mark.parametrize("damage", ["missing", "empty", "unknown", "after only"])
def test_any_table_may_be_lacking(damage):
    result = appraised_result(saving=None, reference_objective=None)
    for name in TABLES:
        table = result.tables.pop(name)
        if damage == "empty":
            result.tables[name] = table[:0]
        elif damage == "unknown":
            result.tables[name] = table.assign(**dict.fromkeys(table.select_dtypes(float), np.nan))
        elif damage == "after only":
            result.tables[name] = table[table["case"] == "after"] if "case" in table else table

    assert "Saves" not in whole(result) + result._repr_html_()


def test_an_empty_plan_has_no_saving_and_no_before():
    result = appraised_result(saving=0.0)

    page = whole(replace(result, plan=result.plan[:0]))

    assert "The nearest miss is north-south: 1 circuit would save 180,000 for a cost of 200,000" in page
    assert not re.search("Saves|Nothing built", page)


def test_a_real_appraisal_reaches_the_report_and_the_plots(tmp_path):
    settings = {"checks.ac.enabled": False, "analyses.benefits.in_full": True}
    study = tepplat.Study("rts24-wind", overrides=settings)
    result = tepplat.load_result(tepplat.validate(study, {"14-16": 1}).save(tmp_path))

    page = whole(result)

    saving = result.analyses["benefits"]["saving"]
    assert f">{saving:,.0f}<" in page
    benefit, cost = (trace.x[0] for trace in result.plot.benefits().data)
    assert benefit - cost == pytest.approx(saving)
    buses = next(trace for trace in result.plot.map("before").data if trace.name == "buses")
    assert all(isinstance(price, float) for price in buses.marker.color)


def test_the_report_prints_on_a_few_pages(tmp_path):
    page, pdf = tmp_path / "report.html", tmp_path / "report.pdf"
    page.write_text(report_html(appraised_result()), encoding="utf-8")

    _, console = open_in_chromium(page, f"--print-to-pdf={pdf}")

    assert console == []
    assert 2 <= len(re.findall(rb"/Type /Page\b", pdf.read_bytes())) <= 6


def test_a_checks_figures_are_words_with_units():
    summary = {"passed": True, "verdict": "pass", "verdicts": {"pass": 3, "redispatched": 1, "fail": 0}}
    summary |= {"states": 9, "states_checked": 4, "min_vm_pu": 0.95, "loss_cost": 1234567.8, "odd_key": 2}
    summary["weakest_buses"] = [3, 5, 8]

    assert cells(findings.figures(two_stage_result(present_value=False), summary)) == [
        ["Lowest voltage", "0.95 pu"],
        ["Loss cost", "1,234,568 EUR a year"],
        ["Odd key", "2"],
        ["Weakest buses", "3, 5 and 8"],
    ]
    assert cells(findings.verdicts(summary))[1] == ["Hold with other set-points", "1"]
    assert findings.verdicts(summary).caption == "Only 4 of the 9 states were checked."


def test_an_unknown_warning_ranks_between_the_grave_and_the_harmless():
    harmless, grave = (
        "A worker process died, and its work was done again.",
        "No rating, so the flow is unlimited.",
    )

    assert caveats.ordered([harmless, "b", grave, "a"]) == [grave, "b", "a", harmless]


def test_the_phrases_that_rank_warnings_are_still_said():
    root = Path(__file__).parents[2]
    files = [file for folder in ("tepplat", "plugins") for file in (root / folder).rglob("*.py")]
    said = "\n".join(
        str(node.value)
        for file in files
        if file.name != "caveats.py"
        for node in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(node, ast.Constant)
    )

    assert [phrase for group in caveats.PHRASES.values() for phrase in group if phrase not in said] == []


def test_a_result_of_an_earlier_release_is_shown_whole():
    result = tepplat.load_result(Path(__file__).parents[1] / "results" / "format-1")

    assert "Saves" not in whole(result) + result._repr_html_()
    assert result.plot.map().data


@pytest.mark.parametrize(
    ("amount", "text"),
    [(1e-9, "0.01"), (2000, "2,000"), (2000.2, "2,001"), (1_231_000, "1.24 M"), (5e6, "5.00 M")],
)
def test_a_gap_in_money_is_rounded_up(amount, text):
    assert wording.money_at_most(amount) == text
