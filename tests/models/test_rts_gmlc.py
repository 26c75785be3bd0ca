import json
import shutil

import numpy as np
import pytest

import sspar
from sspar.formats.matpower.reader import read_case
from sspar.formats.rts_gmlc.reader import SourceData
from sspar.jobs.spec.built_in import CommitmentSpec
from sspar.jobs.store.fingerprint import Fingerprint
from tests.models import small_rts
from tests.models.small_grid import tables_of
from tests.models.test_tight_commitment import scenario_values, solved
from tests.support import DATA, needs_data
from tools.benchmarks.pglib_uc import unit_faults

WINDOW = {"start": small_rts.START, "hours": 9}


@pytest.fixture
def folder(tmp_path):
    return small_rts.write_folder(tmp_path / "data")


@pytest.mark.parametrize(("load_error", "shed_cost"), [(0, 1000), (0.1, 90)])
def test_matches_a_plain_formulation_and_its_tables_add_up(folder, load_error, shed_cost):
    problem = sspar.commitment_problem(folder, **WINDOW, scenarios=3, load_error=load_error, shed_cost=shed_cost)
    hours = slice(small_rts.FIRST, small_rts.FIRST + 9)
    wind = scenario_values(problem, "upper", "wind_1")
    factors = scenario_values(problem, "row_upper", "balance_12") / (0.75 * small_rts.LOAD["1"][hours])
    assert np.ptp(wind, axis=0).min() > 0
    assert np.allclose(factors, 1) == (load_error == 0)
    result = solved(problem)
    assert result.objective == pytest.approx(small_rts.reference(wind, factors, shed_cost), rel=1e-7)

    tables = tables_of(problem, result)
    balance = {heading.removesuffix(" [MW]"): column for heading, column in tables["balance"].items()}
    supply = sum(balance[part] for part in ("generation", "wind used", "other renewables", "storage", "shedding"))
    np.testing.assert_allclose(supply - balance["spill"], balance["load"], atol=1e-4)
    np.testing.assert_allclose(balance["load"], factors.mean(axis=0) * sum(small_rts.LOAD.values())[hours], atol=1e-5)
    assert balance["time"][0] == small_rts.START
    assert np.abs(balance["storage"]).max() > 1
    assert list(tables["commitment"]["name"][:4]) == ["11_STEAM_1", "12_CT_1", "21_NUCLEAR_1", "21_CT_1"]
    assert list(tables["commitment"]["unit"][:4]) == [1, 3, 4, 5]

    columns = tables["commitment"]["on"], tables["dispatch"]["output [MW]"], tables["dispatch"]["reserve [MW]"]
    on, power, reserve = (column.reshape(9, 4).T for column in columns)
    for unit, *operation in zip(small_rts.UNITS, on, power, reserve, strict=True):
        assert list(unit_faults(small_rts.as_pglib_unit(*unit[4:]), *operation)) == []
    zones = {heading: column.reshape(9, 2).T for heading, column in tables["reserves"].items()}
    np.testing.assert_allclose(zones["requirement [MW]"], [spin[hours] for spin in small_rts.SPIN.values()])
    held_back = (tables["renewables"]["available [MW]"] - tables["renewables"]["used [MW]"]).reshape(9, 2)[:, 0]
    held = [reserve[0] + reserve[1] + balance["curtailment"], reserve[3] + held_back]
    np.testing.assert_allclose(zones["held [MW]"], held, atol=1e-4)
    assert (zones["held [MW]"] + zones["shortfall [MW]"] >= zones["requirement [MW]"] - 1e-4).all()


def test_notes_say_what_is_left_out(folder):
    notes = " ".join(sspar.commitment_problem(folder.parent, **WINDOW).notes)
    assert "Left out: Reg_Up." in notes
    assert "fitted to 72 hours of real_wind.csv" in notes
    assert "no-load" not in notes
    (folder.parent / "series" / "real_wind.csv").unlink()
    with (folder / "timeseries_pointers.csv").open("a") as file:
        file.write("DAY_AHEAD,Generator,12_CT_1,PMax MW,1,../series/outages.csv\n")
    (folder / "gen.csv").write_text(small_rts.TABLES["gen"].replace("21_PV_1,21,PV,Solar PV", "21_PV_2,21,PV,Sun"))
    notes = " ".join(sspar.commitment_problem(folder, **WINDOW).notes)
    assert "real_wind.csv is absent" in notes
    assert "left out: 2, such as PMax MW of 21_PV_1" in notes
    assert "their PMax MW: 1, as 21_PV_2" in notes
    assert "a category that no unit has: Solar PV" in notes


def test_a_table_of_units_gives_initial_states(folder, tmp_path):
    (tmp_path / "units.csv").write_text("unit,initial_hours,must_run\n4,-1,\n5,,1\n")
    first = sspar.commitment_problem(folder, **WINDOW, units=tmp_path / "units.csv").first
    bounds = dict(zip(first.column_names, zip(first.lower, first.upper, strict=True), strict=True))
    assert [bounds[f"on_4_h{hour}"] for hour in (0, 2, 3)] == [(0, 0), (0, 0), (0, 1)]
    assert bounds["on_5_h8"] == (1, 1)


def test_a_fingerprint_follows_the_files_and_not_the_folder(folder, tmp_path):
    def fingerprint(case):
        spec = CommitmentSpec.checked(case=case, **WINDOW)
        return Fingerprint.of(spec, spec.build())

    before = fingerprint(folder)
    assert sorted(name for name, _ in before.files) == sorted(
        f"{own}.csv" for own in (*small_rts.TABLES, *small_rts.SERIES)
    )
    moved = shutil.move(folder.parent, tmp_path / "moved") / "SourceData"
    assert fingerprint(moved).difference(before) is None
    with (tmp_path / "moved" / "series" / "plants.csv").open("a") as file:
        file.write("2031,3,4,1,0,0,0\n")
    assert fingerprint(moved).difference(before) == "the input file plants.csv has changed"


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("gen", "12_CT_1,12,", "12_CT_1,13,", "gen.csv:4: bus.csv has no bus with this Bus ID"),
        ("gen", "21_CT_1", "12_CT_1", "gen.csv:6: an earlier row has this GEN UID"),
        ("gen", "CT,80,20", "CT,80,90", "gen.csv:4: PMin MW exceeds PMax MW"),
        ("gen", "CT,80,20", "CT,80,", "gen.csv:4: column 'PMin MW' has no value"),
        ("gen", "Min Up Time Hr", "Uptime", "gen.csv:1: there is no column 'Min Up Time Hr'"),
        ("gen", "0.25,0.5,1,", "0.25,0.5,0.9,", "gen.csv:2: the Output_pct must run from PMin MW to PMax MW"),
        ("gen", "0.25,0.5,1,", "25,50,100,", "gen.csv:2: the Output_pct must run from PMin MW to PMax MW"),
        ("gen", "90,60,30", "20,60,30", "gen.csv:2: a colder start takes less heat"),
        ("branch", "0.05,70", "0.05,7O", "branch.csv:2: in column 'Cont Rating'"),
        ("storage", "0.012,head", "0.012,tail", "gen.csv:10: storage.csv has no head storage"),
        ("reserves", "22,2,", "22,1,", "reserves.csv:3: a unit can hold only one product"),
        ("reserves", "22,2,", "22,7,", "reserves.csv:3: bus.csv has no area '7'"),
        ("reserves", 'Coal)",Up', 'Coal)",Sideways', "reserves.csv:4: Direction is neither Up nor Down"),
        ("timeseries_pointers", "Area,2", "Area,3", "series of all areas must be given"),
        ("timeseries_pointers", "spin.csv", "span.csv", "span.csv: cannot read the file"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(folder, table, old, new, message):
    assert small_rts.TABLES[table].count(old) == 1
    (folder / f"{table}.csv").write_text(small_rts.TABLES[table].replace(old, new))
    with pytest.raises(sspar.InputError, match=message):
        sspar.commitment_problem(folder, **WINDOW)


def test_settings_that_do_not_fit_are_refused(folder):
    with pytest.raises(sspar.InputError, match="reserve does not apply"):
        sspar.commitment_problem(folder, reserve=0.1)
    with pytest.raises(sspar.InputError, match="100 hours from 2031-03-01 00:00 are needed"):
        sspar.commitment_problem(folder, hours=100)
    with pytest.raises(sspar.InputError, match=r"has no gen\.csv"):
        sspar.commitment_problem(folder.parent / "series")
    with pytest.raises(sspar.InputError, match="only `kind: commitment` takes one"):
        sspar.dispatch_problem(folder)


@needs_data
def test_the_published_folder_agrees_with_what_others_made_of_it():
    source = SourceData(DATA / "rts-gmlc" / "RTS_Data" / "SourceData")
    case, converted = source.case, read_case(DATA / "grids" / "case_RTS_GMLC.m")
    for field in ("from_bus", "to_bus", "reactance", "rating", "tap"):
        np.testing.assert_allclose(getattr(case.branches, field), getattr(converted.branches, field))
    assert (case.dc_lines.minimum, case.dc_lines.maximum) == (converted.dc_lines.minimum, converted.dc_lines.maximum)

    day = json.loads((DATA / "pglib-uc" / "rts_gmlc" / "2020-07-06.json").read_text())
    assert sorted(source.units.names) == sorted(day["thermal_generators"])
    for at, name in enumerate(source.units.names):
        unit, startups = day["thermal_generators"][name], source.units.startups
        assert np.unique(startups.cost[at]) == pytest.approx([own["cost"] for own in unit["startup"]], abs=0.01)
        assert startups.after[at, 1 : len(unit["startup"])].tolist() == [own["lag"] for own in unit["startup"][1:]]
    plants, stores, reserves = source.during(np.datetime64("2020-07-06", "h"), 48)
    for end, power in (("minimum", plants.least), ("maximum", plants.available)):
        published = [day["renewable_generators"][name][f"power_output_{end}"] for name in plants.names]
        np.testing.assert_allclose(power.T, published)
    assert (stores.names, stores.capacity.tolist()) == (["212_CSP_1", "313_STORAGE_1"], [1200, 150])
    np.testing.assert_allclose(reserves.requirement.sum(axis=1), day["reserves"], atol=0.01)
