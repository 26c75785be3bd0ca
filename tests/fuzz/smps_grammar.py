"""SMPS triples from the grammar of the formats, with an MPS or an LP core."""

from typing import NamedTuple


class Shape(NamedTuple):
    first_columns: list
    second_columns: list
    first_rows: list
    second_rows: list

    @property
    def columns(self):
        return self.first_columns + self.second_columns

    @property
    def rows(self):
        return self.first_rows + self.second_rows

    def columns_of(self, row):
        return self.first_columns if row in self.first_rows else self.columns


def smps_job(dice, lp=False):
    """The keys of `problem`, and the files by name."""
    counts = {"x": dice.randint(1, 3), "y": dice.randint(1, 4), "a": dice.randint(0, 2), "b": dice.pick(0, 1, 2, 3, 3)}
    shape = Shape(*([f"{letter}{k}" for k in range(count)] for letter, count in counts.items()))
    core = _lp(dice, shape) if lp else _mps(dice, shape)
    texts = {"p.lp" if lp else "p.cor": core, "p.tim": _time(dice, shape), "p.sto": _stoch(dice, shape)}
    files = {name: "\n".join([*lines, ""]) for name, lines in texts.items()}
    problem = {"kind": "smps", "path": "."}
    if "NORMAL" in files["p.sto"] or "UNIFORM" in files["p.sto"] or dice.chance(0.2):
        problem |= {"scenarios": dice.pick(1, 3, 9), "sampling": dice.pick("monte_carlo", "latin_hypercube")}
    problem |= dict.fromkeys(dice.some(["normalize_probabilities", "aggregate_stages", "relax_integers"], 0.3), True)
    if dice.chance(0.1):
        files["p.smps"], problem["path"] = "\n".join(files), "p.smps"
    return problem, files


def _mps(dice, shape):
    yield "NAME fuzz"
    if dice.chance(0.2):
        yield f"OBJSENSE\n {dice.pick('MAX', 'MIN')}"
    yield "ROWS\n N obj"
    yield from (f" {dice.choice('LLLGGEN')} {row}" for row in shape.rows)
    yield "COLUMNS"
    for column in shape.columns:
        rows = ["obj", *dice.some([row for row in shape.rows if column in shape.columns_of(row)], 0.7)]
        entries = [f" {column} {row} {dice.number(-2, 5)}" for row in rows]
        yield from [" M 'MARKER' 'INTORG'", *entries, " M 'MARKER' 'INTEND'"] if dice.chance(0.08) else entries
    yield "RHS"
    yield from (f" RHS {row} {dice.number()}" for row in dice.some(["obj", *shape.rows]))
    yield "RANGES"
    yield from (f" RNG {row} {dice.number(-5, 9)}" for row in dice.some(shape.rows, 0.1))
    yield "BOUNDS"
    for column in dice.some(shape.columns, 0.8):
        yield f" {dice.pick(*['UP'] * 12, 'LO', 'FX', 'FR', 'MI', 'PL', 'BV', 'LI', 'UI')} BND {column} {dice.number()}"
    if dice.chance(0.2):
        yield dice.pick("QUADOBJ", "QMATRIX", "QSECTION obj")
        yield from (f" {column} {column} {dice.number(1, 9)}" for column in dice.some(shape.columns))
        yield from [f" y0 {dice.choice(shape.columns)} {dice.number(0, 1)}"] * dice.chance(0.2)
    yield "ENDATA"


def _lp(dice, shape):
    def terms(columns):
        return " ".join(f"{dice.choice('++-')} {dice.number(0, 5)} {column}" for column in columns)

    yield f"\\* generated *\\\n{dice.pick('Minimize', 'min', 'MAXIMIZE')}\n obj: {terms(shape.columns)}"
    yield from [f" + {dice.number()}"] * dice.chance(0.3)
    yield from [f" + [ {dice.number(1, 9)} y0 ^ 2 + {dice.number()} x0 * x0 ] / 2"] * dice.chance(0.2)
    yield dice.pick("Subject To", "s.t.")
    for row in shape.rows:
        body = terms(dice.some(shape.columns_of(row), 0.8) or ["x0"]) + f" + {dice.number()}" * dice.chance(0.2)
        ranged = f"{dice.number(-9, 0)} <= {body} <="
        yield f" {row}: {dice.pick(ranged, f'{body} <=', f'{body} >=', f'{body} =')} {dice.number()}"
    yield "Bounds"
    for column in dice.some(shape.columns, 0.8):
        yield dice.pick(*[f" {dice.number(-2, 0)} <= {column} <= {dice.number()}"] * 5, f" {column} free")
    yield from [f"{dice.pick('General', 'Binary')}\n {dice.choice(shape.columns)}"] * dice.chance(0.2)
    yield "End"


def _time(dice, shape):
    yield "TIME fuzz"
    if dice.chance(0.25):
        yield "PERIODS EXPLICIT\n T1\n T2\nROWS"
        yield from (f" {row} T{1 + (row in shape.second_rows)}" for row in shape.rows)
        yield "COLUMNS"
        yield from (f" {column} T{1 + (column in shape.second_columns)}" for column in shape.columns)
    else:
        yield f"PERIODS\n x0 {[*shape.first_rows, 'obj'][0]} T1\n y0 {[*shape.second_rows, 'obj'][0]} T2"
        yield from [f" {shape.columns[-1]} {['obj', *shape.rows][-1]} T3"] * dice.chance(0.05)
    yield "ENDATA"


def _stoch(dice, shape):
    entries = [f"{name} {row}" for row in shape.second_rows for name in ("RHS", "RHS", "RNG", *shape.columns[::2])]
    entries += ["RHS obj", "y0 y0", *(f"{name} obj" for name in shape.second_columns)]
    entries += [f"{kind} BND {shape.columns[-1]}" for kind in ("UP", "LO")]
    dice.shuffle(entries)
    entries = list(dict.fromkeys(entries))
    yield "STOCH fuzz"
    for number, section in enumerate(dice.sample(["INDEP", "INDEP", "BLOCKS", "SCENARIOS"], dice.randint(1, 2))):
        own = entries[2 * number : 2 * number + 2]
        family = dice.pick("DISCRETE", "DISCRETE", "NORMAL", "UNIFORM") if section == "INDEP" else "DISCRETE"
        yield f"{section} {family} {dice.pick('', '', '', 'REPLACE', 'ADD', 'MULTIPLY')}"
        if family != "DISCRETE":
            yield from (f" {entry} {dice.number(0, 4)} T2 {dice.number(4, 9)}" for entry in own)
            continue
        for outcome, probability in enumerate(dice.pick([1], [0.5, 0.5], [0.2, 0.3, 0.5], [0, 1], [1e-12, 1])):
            if section == "INDEP":
                yield from (f" {entry} {dice.number()} T2 {probability}" for entry in own)
                continue
            parent = dice.pick("ROOT", *(f"s{earlier}" for earlier in range(outcome)))
            yield f" BL b T2 {probability}" if section == "BLOCKS" else f" SC s{outcome} {parent} {probability} T2"
            yield from (f" {entry} {dice.number()}" for entry in dice.some(own, 0.8))
    yield "ENDATA"
