"""The files of the built-in models from their grammars: MATPOWER cases, time series, units and stations."""

from datetime import datetime, timedelta

_STARTS = ("2024-01-13 00:00", "2024-03-30 22:00", "2023-10-28 23:00", "0001-01-01 00:00", "9999-12-25 00:00")
_STAMPS = (
    ("time", "%Y-%m-%d %H:%M"),
    ("HourUTC", "%Y-%m-%dT%H:%M:00Z"),
    ("time", "%d.%m.%Y %H:%M+01:00"),
    ("date|time", "%m/%d/%y|%I:%M %p"),
    ("time", "%d %b %Y %H:%M"),
    ("Year|Month|Day|Hour|Minute", "%Y|%m|%d|%H|%M"),
    ("day|hour|minute", "%j|%H|%M"),
    ("time", "%H:%M"),
)


def case_job(dice):
    """The keys of `problem`, and the files by name."""
    return _grid(dice, case="case.m"), {"case.m": "\n".join(_case(dice))}


def series_job(dice):
    problem, sites = _grid(dice, case="synthetic:6", wind_share=dice.pick(None, 0.2)), ["1_farm", "north"]
    start, key = datetime.fromisoformat(dice.choice(_STARTS)), dice.pick("load", "ensemble", "forecast", "units")
    if key == "load":
        return problem | {"load": "a.csv"}, {"a.csv": _series(dice, start, 4, dice.pick(["1"], ["load (MW)"], sites))}
    if key == "ensemble":
        text = _series(dice, start, 4, sites, *dice.pick((), ("member", ["1", "2"])))
        return problem | {"wind_ensemble": "a.csv"}, {"a.csv": text}
    if key == "forecast":
        files = {name: _series(dice, start, 50, sites) for name in dice.pick(["a.csv"], ["a.csv", "b.csv"])}
        return problem | dict(zip(("wind_forecast", "wind_actual"), files, strict=False)), files
    headings = ["unit", *dice.some(["ramp", "min_up", "min_down", "initial_hours", "initial_output"], 0.6)]
    rows = [[unit, *(dice.pick(dice.number(1, 9), "3", "") for _ in headings[1:])] for unit in range(1, 4)]
    return problem | {"units": "a.csv"}, {"a.csv": _sheet(dice, headings, rows)}


def hydro_job(dice):
    count, problem = dice.randint(1, 3), {"kind": "hydro", "scenarios": 1, "plants": "plants.csv"}
    headings = ["i", "Qned", "Sned", "Hmax", "Qtotmax", "Mmax", "w", "Rq", "Rs", "Spillmin"]
    rows = []
    for row in range(1, count + 1):
        below = [dice.pick(0, *range(row + 1, count + 1)) for _ in range(2)]
        rows.append([f"Plant {row}", *below, *(dice.number(1, 200) for _ in range(6)), dice.number(0, 1)])
    files = {"plants.csv": _sheet(dice, headings, rows)}
    if dice.chance(0.5):
        start = datetime.fromisoformat(dice.choice(_STARTS))
        files["prices.csv"] = _series(dice, start, 72, ["SpotPriceEUR"], "PriceArea", ["SE2", "SE3"])
        problem |= {"prices": "prices.csv", "area": "SE3"}
    return problem, files


def _grid(dice, **keys):
    kind = dice.pick({"kind": "dispatch"}, {"kind": "commitment", "relax_integers": dice.chance(0.7)})
    choices = {"hours": dice.randint(1, 3), "scenarios": 2, "dc_model": dice.pick("matpower", "powermodels")}
    return kind | choices | {"shed_cost": dice.pick(1000, 1000, None)} | keys


def _case(dice):
    def table(name, rows):
        separator = dice.pick("\t", " ", ", ")
        return f"mpc.{name} = [\n" + "".join(f"{separator.join(map(str, row))};\n" for row in rows) + "];"

    def cost():
        if dice.chance(0.6):
            return [2, number(), number(), 3, dice.pick(0, 0, 0, number(0, 1)), number(5, 40), number(), 0, 0, 0]
        return [1, number(), number(), 3, 0, number(), number(30, 50), number(300, 400), 100, number(2000, 3000)]

    def status():
        return int(dice.chance(0.9))

    number, buses, units = dice.number, range(1, dice.randint(2, 5)), range(dice.pick(0, 1, 2, 3, 3))
    yield f"function mpc = fuzz\n%{{\nnotes\n%}}\nmpc.version = '2';\nmpc.baseMVA = {number(100, 100)};"
    kinds = (1, 1, 1, 2, 3, 3, 4)
    yield table("bus", [[n, dice.choice(kinds), number(0, 50), 0, number(0, 2), 0, dice.pick(1, 2)] for n in buses])
    limits = ([number(50, 100), number(0, 20), *[0] * 6, number(), number(), number(), 0, 0] for _ in units)
    yield table("gen", [[dice.choice(buses), 0, 0, 0, 0, 1, 100, status(), *rest] for rest in limits])
    lines = ([dice.choice(buses), dice.choice(buses), number(0, 1), number(0, 1), 0, number(0, 90)] for _ in buses[1:])
    ends = ([0, 0, number(0, 1), number(0, 2), status(), number(-60, 0), number(0, 60)] for _ in buses[1:])
    yield table("branch", [line + rest for line, rest in zip(lines, ends, strict=True)])
    yield table("gencost", [cost() for _ in units])
    if dice.chance(0.3):
        limits = [number(-9, 0), number(), 0, 0, 0, 0, number(0, 1), number(0, 0.1)]
        yield table("dcline", [[dice.choice(buses), dice.choice(buses), status(), 0, 0, 0, 0, 1, 1, *limits]])
        yield from [table("dclinecost", [cost()])] * dice.chance(0.5)
    if dice.chance(0.4):
        yield "define_constants;\n[PQ, PV] = idx_bus;\nmpc.names = {'a'; 'b''s'};\nk = 2;"
        for _ in range(dice.randint(1, 2)):
            yield f"{dice.pick('k', 'k', _part(dice), _part(dice), 'k(1, end)')} = {_expression(dice, 3)};"


def _part(dice):
    rows = dice.pick(":", ":", "1", "end", "1:end", "[1 1]", "[]", "k")
    return dice.pick(f"mpc.bus({rows}, PD)", f"mpc.gen({rows}, [PMAX PMIN])", f"mpc.branch({rows}, BR_X)")


def _expression(dice, depth):
    if not depth or dice.chance(0.4):
        return dice.pick(dice.number(), dice.number(), dice.number(), "k", "pi", "[]", "'text'", _part(dice))
    one, other = _expression(dice, depth - 1), _expression(dice, depth - 1)
    arithmetic = [f"{one} {symbol} {other}" for symbol in ("+", "-", "*", "./", ".^", ":")]
    return dice.pick(*arithmetic, f"[{one} {other}]", f"[{one}; {other}]", f"sqrt({one})", f"-({one})'", f"{{{one}}}")


def _series(dice, start, hours, headings, key=None, labels=(None,)):
    stamp_headings, form = dice.choice(_STAMPS)
    step = dice.pick(60, 60, 60, 30)
    times = [start + timedelta(minutes=minute) for minute in range(0, 60 * hours, step)]
    rows = [
        [*time.strftime(form.replace("%Y", f"{time.year:04}")).split("|"), *[label] * bool(key)]
        for time in times[:: dice.pick(1, 1, -1)]
        for label in labels
    ]
    rows = [[*row, *(dice.number(1, 60) for _ in headings)] for row in rows]
    return _sheet(dice, [*stamp_headings.split("|"), *[key] * bool(key), *headings], rows)


def _sheet(dice, headings, rows):
    delimiter, quote = dice.choice(",,;\t|"), dice.pick("", "", '"')
    above = dice.some([f"sep={delimiter}", "A title", "", "# a comment"], 0.15)
    lines = (delimiter.join(f"{quote}{cell}{quote}" for cell in row) for row in [headings, *rows])
    return "\n".join([*above, *lines, ""])
