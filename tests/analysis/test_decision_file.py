import pytest

import sspar
from sspar.analysis.decision_file import read_decision
from sspar.files import write_table

NAMES = ["wheat", "x[1,2]", "café"]


def problem_with(names):
    first = sspar.Stage([0.0] * len(names), column_names=names)
    return sspar.build_problem(first, sspar.Stage([1.0]), lambda s: sspar.Scenario(), 1)


def read(tmp_path, content, names=NAMES):
    path = tmp_path / "plan.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_decision(path, problem_with(names)).tolist()


@pytest.mark.parametrize(
    "content",
    [
        'name,value\nwheat,1.5\n"x[1,2]",-2\ncafé,1200\n',
        'café,1.2e3\r\nwheat , 1.5\r\n\r\n"x[1,2]",−2',
        "sep=;\nPlan for 2031\n\nName;Value;\nwheat;1,5;\nx[1,2];-2;\n;;\ncafé;1.200,0;\n".encode("cp1252"),
        "Variable\tAcres\nwheat\t1.5\nx[1,2]\t-2\ncafé\t1200\n".encode("utf-16"),
        ',value,name,note\n0,1.5,wheat,more\n1,-2,"x[1,2]",\n2,1200,café,\n',
        '# chosen in May\nname,value\nwheat,1.5\nname,value\n"x[1,2]",-2\ncafé,1200\n',
        "wheat   1.5\nx[1,2]  -2\ncafe\u0301    1200\n",
    ],
)
def test_the_ways_a_file_is_saved(tmp_path, content):
    assert read(tmp_path, content) == [1.5, -2, 1200]


@pytest.mark.parametrize(
    "names",
    [
        ["=1+1", "'=1+1", "-x", "'a", "#x", "nan", 'say "no"', "two\nlines", " padded "],
        ["1", "2", "0"],
        ["a;b", "a;c", "a|b", "a b"],
        ["value", "name"],
        ["twin", "twin"],
        [],
    ],
)
def test_whatever_sspar_writes_comes_back(tmp_path, names):
    values = [k / 3 if k % 2 else float(k) for k in range(len(names))]
    write_table(tmp_path / "plan.csv", {"name": names, "value": values})
    assert read_decision(tmp_path / "plan.csv", problem_with(names)).tolist() == values


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("name,value\nwhaet,1\ncorn,2\n", 2, "'whaet' is not a column of the first stage: did you mean 'wheat'"),
        ("whaet,1\ncorn,2\n", 1, "did you mean 'wheat'"),
        ("name;value\nrye;1\n", 2, "those are 'wheat', 'corn'"),
        ("name,value\nwheat,1\n\nwheat,2\n", 4, "already has a value, on line 2"),
        ("name,value\nwheat,1\n", None, "no value for 'corn'"),
        ("", None, "no value for 'wheat', 'corn'"),
        ("name,value\nwheat,1\ncorn,\n", 3, "the value of 'corn' is missing"),
        ("name,value\nwheat,1\n,2\n", 3, "no name"),
        ("name,value\nwheat,lots\ncorn,2\n", 2, "'lots' is not a number"),
        ("name,value\nwheat,inf\ncorn,2\n", 2, "is not a number"),
        ("name,value\nwheat,1e30\ncorn,2\n", 2, "the value of 'wheat'"),
        ("name,value\nwheat,1,5\ncorn,2\n", 2, "decimal commas"),
        ("wheat,1\ncorn,2,5\n", 2, "decimal commas"),
        ("name;value\nwheat;1.234\ncorn;2\n", 2, "decimal mark or a thousands separator"),
        ("name,low,high\nwheat,1,2\ncorn,2,3\n", 2, "several columns"),
    ],
)
def test_faults_name_the_line_and_the_cause(tmp_path, content, line, cause):
    with pytest.raises(sspar.InputError, match=cause) as caught:
        read(tmp_path, content, ["wheat", "corn"])
    assert (caught.value.path.name, caught.value.line) == ("plan.csv", line)
