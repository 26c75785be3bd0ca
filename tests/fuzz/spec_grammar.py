"""Job specs from their JSON Schema, so that a new key is tried without a word about it here."""

from functools import cache

import yaml

from sspar.jobs.spec.job_spec import JobSpec
from tests.formats.smps import triples
from tests.fuzz.dice import EXTREME_NUMBERS, ODD_WORDS

FILES = {"p.cor": triples.CORE, "p.tim": triples.TIME, "p.sto": triples.STOCH}
FILES["river.csv"] = "i,Qned,Sned,Hmax,Qtotmax,Mmax,w,Rq,Rs\nMill,0,0,10,20,100,5,0,0\n"
PROBLEMS = {
    "smps": {"path": "."},
    "dispatch": {"case": "synthetic:6", "hours": 2, "scenarios": 2},
    "commitment": {"case": "synthetic:6", "hours": 2, "scenarios": 2},
    "hydro": {"plants": "river.csv", "scenarios": 1},
}
_TEXTS = ("x", "p.cor", "FLOUR", "1h", "30:00", "1-00", "4G", "--exclusive", "synthetic:7", "2020-07-01 06:00", "flat")
_ODD_TEXTS = (
    "1e308d",
    "9" * 400 + ":00",
    "1e400T",
    "synthetic:" + "9" * 5000,
    "pglib:",
    "9999-12-31 23:00",
    "\0",
    "a\nb",
)
_YAML = (
    *(
        "&a [*a]",
        "*nowhere",
        "&b {<<: *b}",
        "{<<: [1]}",
        "!!python/object:os.getcwd",
        "!!binary x",
        "? [a]: b",
        "|\n  x",
    ),
    *('"\\ud800"', '"\\UFFFFFFFF"', '{"\\ud800": 1}', "[" * 30, "1\n---\nname: b", "[[]]", "{}", "{a: {b: c}}"),
)


@cache
def _schema():
    return JobSpec.model_json_schema()


def spec_text(dice):
    kind = dice.choice(list(PROBLEMS))
    sections = _schema()["properties"]["problem"]["discriminator"]["mapping"]
    problem = PROBLEMS[kind] | _value(dice, {"$ref": sections[kind]}) | {"kind": kind}
    others = {key: schema for key, schema in _schema()["properties"].items() if key not in ("problem", "version")}
    tree = {key: _value(dice, schema) for key, schema in others.items() if dice.chance(0.3)} | {"problem": problem}
    text = yaml.safe_dump(tree, default_flow_style=dice.pick(False, None), allow_unicode=True)
    return text.replace("RAW", dice.choice(_YAML))


def _value(dice, schema):
    if dice.chance(dice.wildness) and "$ref" not in schema:
        return dice.choice(dice.pick(EXTREME_NUMBERS, EXTREME_NUMBERS, ODD_WORDS, _ODD_TEXTS, ["RAW"]))
    if "$ref" in schema:
        keys = _schema()["$defs"][schema["$ref"].rpartition("/")[2]].get("properties", {})
        return {key: _value(dice, keys[key]) for key in dice.some(keys, min(0.5, 2 / max(len(keys), 1)))}
    if branches := schema.get("anyOf") or schema.get("oneOf") or schema.get("allOf"):
        return _value(dice, dice.choice(branches))
    if "enum" in schema or "const" in schema:
        return dice.choice(schema.get("enum") or [schema["const"]])
    kind, low = schema.get("type"), schema.get("minimum", schema.get("exclusiveMinimum", 0))
    if kind == "integer":
        return dice.pick(1, 1, low, 2, 3, dice.pick(5, 2**31, 10**30, 10**400))
    if kind == "number":
        high = schema.get("maximum", schema.get("exclusiveMaximum", dice.pick(10, 1e15, 1e308)))
        return dice.pick(low, high, low + 1e-300, (low + high) / 2, (low + high) / 2)
    if kind == "array":
        return [_value(dice, schema.get("items", {})) for _ in range(dice.randint(0, 2))]
    if kind == "object":
        return {dice.choice(_TEXTS): dice.number()}
    forms = {"time-span": "90m", "memory": "2G"}
    return {"boolean": dice.chance(0.5), "null": None}.get(
        str(kind), forms.get(schema.get("format"), dice.choice(_TEXTS))
    )
