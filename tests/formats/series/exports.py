"""Made-up values in the layouts of markets' and operators' downloads.

Each writer takes the first day of a span, and gives five days of rows. The clock is that of `zoneinfo`, and the value
of an hour is `value` of its place in time, so a row that is read an hour off, or in the wrong pass, shows.
"""

import csv
import io
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import openpyxl

DAYS = 5
BERLIN, CHICAGO, NEW_YORK, LOS_ANGELES = (
    ZoneInfo(name) for name in ("Europe/Berlin", "America/Chicago", "America/New_York", "America/Los_Angeles")
)
STANDARD = ZoneInfo("Etc/GMT+5")
# The third day is that of the clock change.
EUROPE = {"summer": date(2024, 6, 13), "spring": date(2024, 3, 29), "autumn": date(2024, 10, 25)}
AMERICA = {"summer": date(2024, 6, 13), "spring": date(2024, 3, 8), "autumn": date(2024, 11, 1)}


class Step(NamedTuple):
    start: datetime
    end: datetime
    value: float

    @property
    def is_on_change(self):
        return self.start.replace(hour=0, fold=0).utcoffset() != self.start.replace(hour=12).utcoffset()

    @property
    def hour_ending(self):
        return self.start.hour + 1


def value(hour):
    return 1000.25 + 7 * hour


def steps(first, zone, minutes=60, days=DAYS):
    """The steps of each hour have its value as their mean."""
    start, stop = (datetime.combine(first + timedelta(day), time(), zone).astimezone(UTC) for day in (0, days))
    length, count = timedelta(minutes=minutes), 60 // minutes
    return [
        Step(
            (start + at * length).astimezone(zone),
            (start + (at + 1) * length).astimezone(zone),
            value(at // count) + at % count - (count - 1) / 2,
        )
        for at in range((stop - start) // length)
    ]


def whole_days(first, zone):
    days = {}
    for step in steps(first, zone):
        days.setdefault(step.start.date(), []).append(step.value)
    return [values for values in days.values() if len(values) == 24]


def delimited(rows, delimiter=",", quoted=False):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_ALL if quoted else csv.QUOTE_MINIMAL).writerows(rows)
    return text.getvalue().encode("utf-8-sig")


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def edited(book, change):
    """A workbook with `change` made to the XML of its first sheet."""
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    changed = change(files[sheet])
    assert changed != files[sheet]
    return zipped(files | {sheet: changed})


def german(number):
    return f"{number:,.2f}".translate({44: 46, 46: 44})


def wall_clock(first, minutes=60):
    """Start, end and value as the older portals write them: the skipped hour has a row, with None as its value."""
    length = timedelta(minutes=minutes)
    for step in steps(first, BERLIN, minutes):
        start = step.start.replace(tzinfo=None)
        yield start, start + length, step.value
        if step.end.utcoffset() > step.start.utcoffset():
            yield from ((start + at * length, start + (at + 1) * length, None) for at in range(1, 60 // minutes + 1))


def entsoe_old(first, minutes=60):
    rows = [
        [f"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}", *((price, "EUR") if price else ("", ""))]
        for start, end, price in wall_clock(first, minutes)
    ]
    rows += [[f"{first + timedelta(DAYS):%d.%m.%Y} {hour:02}:00 - {hour + 1:02}:00", "-", ""] for hour in range(24)]
    return delimited([["MTU (CET/CEST)", "Day-ahead Price [EUR/MWh]", "Currency", "BZN|DE-LU"], *rows], quoted=True)


def entsoe_old_workbook(first):
    rows, day = [["Day-ahead Prices"], ["Day-ahead Prices [12.1.D]"], []], None
    for start, end, price in wall_clock(first):
        if start.date() != day:
            day = start.date()
            rows += [[], [f"{day:%d.%m.%Y}"], ["MTU", "Day-ahead Price"], [None, "[EUR/MWh]"]]
        rows.append([f"{start:%H:%M} - {end:%H:%M}", price and str(price)])
    return workbook(Sheet1=rows)


def entsoe_new(first, sequences=("Without Sequence",)):
    def stamp(step, moment):
        return f"{moment:%d/%m/%Y %H:%M:%S}" + f" ({moment:%Z})" * (step.is_on_change and 1 <= moment.hour <= 3)

    rows = [
        [f"{stamp(step, step.start)} - {stamp(step, step.end)}", "BZN|DE-LU", sequence, step.value + at, "", ""]
        for at, sequence in enumerate(sequences)
        for step in steps(first, BERLIN, 60 if at else 15)
    ]
    prices = ["Day-ahead Price (EUR/MWh)", "Intraday Period (CET/CEST)", "Intraday Price (EUR/MWh)"]
    return delimited([["MTU (CET/CEST)", "Area", "Sequence", *prices], *rows], quoted=True)


def _nord_pool_rows(first):
    rows = [
        [f"{start:%d-%m-%Y}", f"{start:%H}\xa0-\xa0{end:%H}", *(("9,5", german(price), "") if price else ("",) * 3)]
        for start, end, price in wall_clock(first)
    ]
    return [
        ["Elspot Prices in EUR/MWh"],
        ["Data was last updated 31-12-2024"],
        ["", "Hours", "SYS", "SE3", "FRE"],
        *rows,
    ]


def nord_pool_page(first):
    rows = (
        "<tr>" + "".join(f'<td class="a">{cell}</td>' for cell in row) + "</tr>\n" for row in _nord_pool_rows(first)
    )
    return f"<html><body><table>{''.join(rows)}</table></body></html>".replace("\xa0", "&nbsp;").encode()


def _portal_rows(first):
    """Hours give way to quarters after the first day."""
    both = steps(first, BERLIN)[:24] + steps(first, BERLIN, 15)[96:]
    return [[f"{step.start:%d.%m.%Y %H:%M:%S}", f"{step.end:%d.%m.%Y %H:%M:%S}", 1.5, step.value] for step in both]


def nord_pool_portal(first):
    headings = ["Delivery Start (CET)", "Delivery End (CET)", "SE2 Price (EUR)", "SE3 Price (EUR)"]
    return delimited([headings, *_portal_rows(first)], ";")


def nord_pool_workbook(first):
    headings = [["Delivery Start (CET)", "Delivery End (CET)", "SE2", "SE3"], [None, None, *["Price (EUR)"] * 2]]
    return workbook(Prices=[*headings, *_portal_rows(first), ["Min:", None, 1.5, 9], ["Average:", None, 1.5, 99]])


_SMARD = [f"{area} [€/MWh] Originalauflösungen" for area in ("Deutschland/Luxemburg", "∅ Anrainer DE/LU", "DE/AT/LU")]


def smard(first):
    rows = [
        [f"{step.start:%d.%m.%Y %H:%M}", f"{step.end:%d.%m.%Y %H:%M}", german(step.value), "3,10", "-"]
        for step in steps(first, BERLIN, 15)
    ]
    return delimited([["Datum von", "Datum bis", *_SMARD], *rows], ";")


def smard_old(first):
    rows = [
        [f"{step.start:%d.%m.%Y}", f"{step.start:%H:%M}", f"{step.end:%H:%M}", german(step.value), "-", "-"]
        for step in steps(first, BERLIN)
    ]
    return delimited([["Datum", "Anfang", "Ende", *_SMARD], *rows], ";")


def smard_english(first):
    form = "%b %-d, %Y %-I:%M %p"
    rows = [[f"{step.start:{form}}", f"{step.end:{form}}", f"{step.value:,}", "-"] for step in steps(first, BERLIN)]
    areas = [f"{area} [€/MWh] Calculated resolutions" for area in ("Germany/Luxembourg", "Northern Italy")]
    return delimited([["Start date", "End date", *areas], *rows], ";")


def energinet(first):
    rows = [
        [f"{step.start.astimezone(UTC):%Y-%m-%d %H:%M}", f"{step.start:%Y-%m-%d %H:%M}", area, german(price), ""]
        for step in steps(first, BERLIN, 15)
        for area, price in (("DK1", step.value), ("DK2", 3.5))
    ]
    return delimited([["TimeUTC", "TimeDK", "PriceArea", "DayAheadPriceEUR", "DayAheadPriceDKK"], *rows[::-1]], ";")


def ercot_day_ahead(first):
    rows = [
        [f"{step.start:%m/%d/%Y}", f"{step.hour_ending:02}:00", point, f" {price}", "NY"[step.start.fold]]
        for step in steps(first, CHICAGO)
        for point, price in (("HB_HOUSTON", 2.5), ("HB_NORTH", step.value))
    ]
    # The flag, and not the order of the rows, tells the passes apart.
    rows.sort(key=lambda row: row[-1], reverse=True)
    headings = ["DeliveryDate", "HourEnding", "SettlementPoint", "SettlementPointPrice", "DSTFlag"]
    return zipped({"report.csv": delimited([headings, *rows])})


def ercot_real_time(first):
    headings = ["Delivery Date", "Delivery Hour", "Delivery Interval", "Repeated Hour Flag", "Settlement Point Name"]
    rows = [
        [f"{start:%m/%d/%Y}", start.hour + 1, start.minute // 15 + 1, "NY"[start.fold], "LZ_WEST", kind, price]
        for start, _, own in steps(first, CHICAGO, 15)
        for kind, price in (("LZ", own), ("LZEW", 2.5))
    ]
    headings += ["Settlement Point Type", "Settlement Point Price"]
    return workbook(Jan=[headings, *rows[:192]], Feb=[headings, *rows[192:]])


def ercot_native(first):
    rows = [
        [f"{step.start:%m/%d/%Y} {step.hour_ending:02}:00" + " DST" * step.start.fold, f"{step.value:,}", "2.5"]
        for step in steps(first, CHICAGO)
    ]
    return delimited([["Hour Ending", "COAST", "EAST"], *rows])


def pjm(first):
    form = "%-m/%-d/%Y %-I:%M:%S %p"
    rows = [
        [f"{start.astimezone(UTC):{form}}", f"{start:{form}}", node, name, "", "HUB", 3.5, price, 0.1, -0.2, True, 1]
        for start, _, own in steps(first, NEW_YORK)
        for node, name, price in ((51217, "EASTERN HUB", 2.5), (51288, "WESTERN HUB", own))
    ]
    headings = (
        "datetime_beginning_utc datetime_beginning_ept pnode_id pnode_name voltage type system_energy_price_da "
        "total_lmp_da congestion_price_da marginal_loss_price_da row_is_current version_nbr"
    )
    return delimited([headings.split(), *rows])


def nyiso(first):
    rows = [
        [f"{step.start:%m/%d/%Y %H:%M}", f"{step.start:%Z}", name, number, price, 1.5, 0]
        for step in steps(first, NEW_YORK)
        for name, number, price in (("N.Y.C.", 61761, step.value), ("WEST", 61752, 2.5))
    ]
    parts = [f"Marginal Cost {part} ($/MWHr)" for part in ("Losses", "Congestion")]
    return delimited([["Time Stamp", "Time Zone", "Name", "PTID", "LBMP ($/MWHr)", *parts], *rows], quoted=True)


def caiso(first):
    rows = [
        [
            *(f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%S}-00:00" for moment in (step.start, step.end)),
            *(
                step.start.date(),
                25 if step.start.fold else step.hour_ending,
                0,
                "TH_NP15",
                "DAM",
                kind,
                1,
                price,
                group,
            ),
        ]
        for group, kind in enumerate(("LMP", "MCC", "MCE"), 1)
        for step in sorted(steps(first, LOS_ANGELES), key=lambda step: step.value * 37 % 11)
        for price in [step.value if kind == "LMP" else 2.5]
    ]
    headings = "INTERVALSTARTTIME_GMT INTERVALENDTIME_GMT OPR_DT OPR_HR OPR_INTERVAL NODE MARKET_RUN_ID LMP_TYPE POS MW"
    return delimited([[*headings.split(), "GROUP"], *rows])


def miso(first):
    rows = [
        [f"{first + timedelta(day):%m/%d/%Y}", "INDIANA.HUB", "Hub", kind, *(prices if kind == "LMP" else [2.5] * 24)]
        for day, prices in enumerate(whole_days(first, STANDARD))
        for kind in ("LMP", "MCC", "MLC")
    ]
    return delimited([["MARKET_DAY", "NODE", "TYPE", "VALUE", *(f"HE{hour}" for hour in range(1, 25))], *rows])


def miso_days_joined(first):
    rows = []
    for day, prices in enumerate(whole_days(first, STANDARD)):
        rows += [["Day Ahead Market ExPost LMPs"], [f"{first + timedelta(day):%m/%d/%Y}"], []]
        rows += [["", "", "", "All hours are in standard time"]]
        rows += [["Node", "Type", "Value", *(f"HE {hour}" for hour in range(1, 25))]]
        rows += [["INDIANA.HUB", "Hub", "LMP", *prices], ["MINN.HUB", "Hub", "LMP", *[2.5] * 24]]
    return delimited(rows)


def iso_new_england(first):
    rows = [
        ["D", f"{step.start:%m/%d/%Y}", f"{step.hour_ending:02}" + "X" * step.start.fold, "4000", step.value, 2.5]
        for step in steps(first, NEW_YORK)
    ]
    head = [["C", "Day-Ahead Energy Market Hourly LMP Report"], ["C", "Report for: 01/01/2024 - 12/31/2024"]]
    head += [["H", "Date", "Hour Ending", "Location ID", "Locational Marginal Price", "Energy Component"]]
    return delimited([*head, ["H", "Date", "HE", "String", "Number", "Number"], *rows, ["T", "120 lines"]], quoted=True)


def ieso(first):
    rows = [[step.start.date(), step.hour_ending, f"{step.value:,}", "", 2.5] for step in steps(first, STANDARD)]
    titles = [
        [f"\\\\{text}", "", "", "", ""] for text in ("Yearly Report", "Created at 2025-01-31 08:02:20", "For 2024")
    ]
    return delimited([*titles, ["Date", "Hour", "HOEP", "Hour 1 Predispatch", "OR 30 Min"], *rows])


def aeso(first):
    rows = [
        [f"{step.start:%m/%d/%Y} {step.hour_ending:02}" + "*" * step.start.fold, f"${step.value}", 9000]
        for step in steps(first, CHICAGO)
    ]
    return delimited([["Pool Price"], [], ["Date (HE)", "Price ($)", "AIL Demand (MW)"], *rows], quoted=True)


def aemo(first):
    both = steps(first, STANDARD, 30)[:96] + steps(first, STANDARD, 5)[576:]
    rows = [["NSW1", f"{step.end:%Y/%m/%d %H:%M:%S}", 7000.5, step.value, "TRADE"] for step in both]
    return delimited([["REGION", "SETTLEMENTDATE", "TOTALDEMAND", "RRP", "PERIODTYPE"], *rows])


def _serial(moment):
    return (moment.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(1)


def serial_dates(first):
    rows = [[f"{_serial(step.start):.5f}".replace(".", ","), german(step.value)] for step in steps(first, BERLIN)]
    return delimited([["Tidpunkt", "Pris"], *rows], ";")


def serial_days_and_times(first):
    rows = [[int(_serial(start)), f"{_serial(start) % 1:.6f}", price] for start, _, price in steps(first, BERLIN)]
    return delimited([["Date", "Time", "Price"], *rows])


def own_workbook(first):
    """The date stands in a day's first row only. There are remarks, a total, a source and a sheet of notes."""
    rows = [
        [None if start.hour else start.date(), start.time(), price, "checked; by AB" if at % 17 == 0 else None]
        for at, (start, _, price) in enumerate(steps(first, BERLIN))
    ]
    foot = [["Total", None, sum(row[2] for row in rows)], [], ["Source: our own meter"]]
    return workbook(About=[["Prices for the study"]], Data=[["Day", "From", "Price", "Seen"], *rows, *foot])


# Name → the writer, its clock, and the settings that pick the value.
EXPORTS = {
    "ENTSO-E, old": (entsoe_old, BERLIN, {}),
    "ENTSO-E, old, by area": (entsoe_old, BERLIN, {"area": "DE-LU"}),
    "ENTSO-E, old workbook": (entsoe_old_workbook, BERLIN, {}),
    "ENTSO-E": (entsoe_new, BERLIN, {"area": "DE-LU"}),
    "ENTSO-E, two auctions": (
        lambda first: entsoe_new(first, ("Sequence 1", "Sequence 2")),
        BERLIN,
        {"area": "DE-LU, Sequence 1"},
    ),
    "Nord Pool, old": (lambda first: delimited(_nord_pool_rows(first), ";"), BERLIN, {"area": "SE3"}),
    "Nord Pool, old, with commas": (lambda first: delimited(_nord_pool_rows(first)), BERLIN, {"area": "SE3"}),
    "Nord Pool, old web page": (nord_pool_page, BERLIN, {"area": "SE3"}),
    "Nord Pool, portal": (nord_pool_portal, BERLIN, {"area": "SE3"}),
    "Nord Pool, portal workbook": (nord_pool_workbook, BERLIN, {"area": "SE3"}),
    "SMARD": (smard, BERLIN, {"area": "Deutschland/Luxemburg"}),
    "SMARD, old": (smard_old, BERLIN, {}),
    "SMARD, English": (smard_english, BERLIN, {"price_column": "Germany/Luxembourg"}),
    "Energinet": (energinet, BERLIN, {"area": "DK1"}),
    "ERCOT, day ahead": (ercot_day_ahead, CHICAGO, {"area": "HB_NORTH"}),
    "ERCOT, real time": (ercot_real_time, CHICAGO, {"area": "LZ_WEST, LZ"}),
    "ERCOT, native load": (ercot_native, CHICAGO, {"area": "COAST"}),
    "PJM": (pjm, NEW_YORK, {"area": "WESTERN HUB"}),
    "NYISO": (nyiso, NEW_YORK, {"area": "N.Y.C."}),
    "CAISO": (caiso, LOS_ANGELES, {}),
    "MISO": (miso, STANDARD, {}),
    "MISO, days joined": (miso_days_joined, STANDARD, {"area": "INDIANA.HUB"}),
    "ISO-NE": (iso_new_england, NEW_YORK, {}),
    "IESO": (ieso, STANDARD, {}),
    "AESO": (aeso, CHICAGO, {}),
    "AEMO": (aemo, STANDARD, {}),
    "serial dates": (serial_dates, BERLIN, {}),
    "serial days and times": (serial_days_and_times, BERLIN, {}),
    "a workbook of one's own": (own_workbook, BERLIN, {}),
}
