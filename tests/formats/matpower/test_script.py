"""The statements of a case. GNU Octave 7 gives the same values."""

import logging
from pathlib import Path

import numpy as np
import pytest

from sspar.errors import InputError
from sspar.formats.matpower.script import evaluate

GIVEN = "A = [1 2 3; 4 0 6]; r = [3 1 2]; names = {'ng', 'coal', 'ng'}';\n"

VALUES = [
    ("x = [r' r'];", [[3, 3], [1, 1], [2, 2]]),
    ("x = [r (1) -r(2) - 1 ~r(1)];", [[3, 1, 2, 1, -2, 0]]),
    ("x = -r.^2';", [[-9], [-1], [-4]]),
    ("x = [~0 == 2, 1 | 0 & 0, 3 > 2 > 1, 1:2 + 1 == 2];", [[0, 1, 0, 0, 1, 0]]),
    ("x = [5:-2:0, 1:0, numel(0:0.1:0.3)];", [[5, 3, 1, 4]]),
    ("x = A * r' + [10 20];", [[21, 31], [34, 44]]),
    ("x = A(A > 1);", [[4], [2], [3], [6]]),
    ("x = A([1 2; 5 end]);", [[1, 4], [3, 6]]),
    ("x = r([1; 3]);", [[3, 2]]),
    ("x = A(min(end, 5), r(end):end);", [[0, 6]]),
    ("x = A(:, [true false true]);", [[1, 3], [4, 6]]),
    ("m = false(1, 3); m(2) = 1; m(3) = 5; x = r(m);", [[1, 2]]),
    ("x = A; x(:) = 1:6;", [[1, 3, 5], [2, 4, 6]]),
    ("x = A; x(x(:, 2) == 0, [1 3]) = [7; 8];", [[1, 2, 3], [7, 0, 8]]),
    ("x = A; x(find(r > 5), 1) = x(find(r > 5), 2);", [[1, 2, 3], [4, 0, 6]]),
    ("x = A; x(end + 1, :) = r; x(1, 4) = 9;", [[1, 2, 3, 9], [4, 0, 6, 0], [3, 1, 2, 0]]),
    ("x = []; x(end + 1, :) = r; x(end + 1, :) = 1;", [[3, 1, 2], [1, 1, 1]]),
    ("x(3) = 1;", [[0, 0, 1]]),
    ("x = A; x(1, :) = []; x(:, [true false false]) = []; x(1) = [];", [[6]]),
    ("x = A'; A(1, 1) = 5; y = A'; A(1, 1) = 6; x = [x(1) y(1) A(1)];", [[1, 5, 6]]),
    ("s.a.b = r; s.a.b(1) = 7; t = s; s.a.b(1) = 8; t.a.c = 1; x = [t.a.b(1) isfield(s.a, 'c')];", [[7, 0]]),
    ("r(1) = 7; c = {r}; r(1) = 8; x = c{1}(1);", [[7]]),
    ("x = 0; for k = A, x = 10 * x + sum(k); end", [[529]]),
    ("x = []; r(1) = 5; for (k = r) r(3) = 0; x(end + 1) = k; end", [[5, 1, 2]]),
    ("x = 0; for i = 1:3, for j = 1:3, if j > i, break, end, if j == 2 continue; end, x = x + 1; end, end", [[4]]),
    ("x = 1; while x < 100 && true\n x = 3 * x;\nendwhile", [[243]]),
    ("x = 0; if [], x = 1; elseif [1 0], x = 2; elseif r, x = 3; else x = 4; end", [[3]]),
    ("x = 1; if true || unknown, x = false && unknown; end", [[0]]),
    ("switch names{2}\n case 'ng'\n x = 1;\n case {'oil', 'coal'}\n x = 2;\n otherwise\n x = 3;\nend", [[2]]),
    ("x = find(strcmp(names, 'ng'));", [[1], [3]]),
    ("names{end + 1} = ['w' num2str(2)]; x = ismember(names, {sprintf('w%d', 2), 'coal'})';", [[0, 1, 0, 1]]),
    ("x = cellfun(@length, cellfun(@num2str, num2cell([5 10]), 'UniformOutput', 0));", [[1, 2]]),
    ("[m, n] = size(A); [~, at] = max(r'); [i, j] = find(A == 6); x = [m n at i j];", [[2, 3, 1, 2, 3]]),
    ("[~, x] = ismember([2 5 3], r);", [[3, 0, 1]]),
    (
        "x = [sum(A), sum(r), sum([]), max([1 NaN]), min(A, [], 2)', any(A(2, :)), all([])];",
        [[5, 2, 9, 6, 0, 1, 1, 0, 1, 1]],
    ),
    ("x = [round([0.5 2.5 -1.5]), fix(-1.5), mod(-1, 3), rem(-1, 3)];", [[1, 3, -2, -1, 2, -1]]),
    ("x = [reshape(A, 3, 2), repmat(unique([2; 1; 2; 0]), 1, 2)];", [[1, 0, 0, 0], [4, 3, 1, 1], [2, 6, 2, 2]]),
]


def value_of(statements):
    return evaluate(GIVEN + statements, Path("a.m"))["x"].value.tolist()


@pytest.mark.parametrize(("statements", "value"), VALUES)
def test_statements_follow_matlab(statements, value):
    assert value_of(statements) == value


def test_return_ends_the_case_from_within_a_loop():
    assert value_of("for x = 1:5, if x == 2, return, end, end\nx = 9; not MATLAB ?") == [[2]]


def test_the_columns_of_dc_lines_have_names():
    assert value_of("c = idx_dcline; x = [c.BR_STATUS c.PMAX c.LOSS1];") == [[3, 11, 17]]


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("for k = 1:3\n x = A(k, 1);\nend", r":3: an index lies outside A, which has size \(2, 3\)"),
        ("if 0\nelseif unknown\nend", ":3: cannot interpret 'elseif unknown': unknown is neither"),
        ("if 1\n x = 1;", ":2: this `if` has no `end`"),
        ("if 0\n x = ?;\nend", ":3: cannot interpret"),
        ("if 1\nelse\nelse\nend", ":4: cannot interpret"),
        ("x = 1;\nend\nfunction y = sum(x)", ":4: .*goes on after the end"),
        ("try\n x = 1;\nend", ":2: cannot interpret 'try'"),
        ("break", ":2: cannot interpret"),
        ("load other", ":2: cannot interpret 'load other'"),
        ("eval('A = 1')", ":2: .*eval is neither"),
        ("disp(system('ls'))", ":2: .*system is neither"),
        ("error('no such fuel')", ":2: the case stops with an error of its own: 'no such fuel'"),
        ("clear A\nx = A;", ":3: .*A is neither"),
        ("s.a = 1; x = s.b;", "s.b has not been set"),
        ("A.b = 1;", "A is not a structure"),
        ("s(2).a = 1;", "only the last name"),
        ("x = A(0);", "not a positive whole number"),
        ("x = A(1, 1, 1);", "one or two subscripts"),
        ("A(:, 1) = r;", r"size \(1, 3\) is assigned to a part of size \(2, 1\)"),
        ("A(9) = 1;", "outside A"),
        ("A(1, 1) = [];", "only whole rows or columns"),
        ("x = A / A;", "cannot apply /"),
        ("x = A + r';", "cannot be combined"),
        ("x = sqrt(-1) > 0;", "complex"),
        ("x = (-8)^0.5;", "complex"),
        ("if NaN, end", "neither true nor false"),
        ("x = r && 1;", "one number is needed"),
        ("x = names{:};", "must select one cell"),
        ("x = 'a' + 1;", "text stands where a number"),
        ('x = length("ab");', "text stands where"),
        ("x = find(r, 1, 'last');", "this use of find"),
        ("x = sum(A, 'all');", "text stands where"),
        ("x = mod(0.3, 0.1);", "this use of mod"),
        ("x = num2str(pi);", "this use of num2str"),
        ("[x, y] = sum(r);", "this use of sum"),
        ("x = [2(3)];", "cannot interpret"),
        ("x = zeros(0, 1e12);", "more than the limit"),
        ("x = ones(1e4, 1) + ones(1, 1e4);", "more than the limit"),
        ("x = 'ab'; while 1, x = [x x]; end", "more than the limit"),
        ("s.a = 1; while 1, s.a = s; end", "nested too deeply"),
        ("x = " + "0||1&&1|1&1<1:1+1*(" * 60 + "1" + ")" * 60, "nested too deeply"),
    ],
    ids=lambda text: text[:30],
)
def test_what_cannot_be_evaluated_is_refused(statements, message):
    with pytest.raises(InputError, match=message):
        value_of(statements)


@pytest.mark.parametrize("loop", ["while 1\nend", "for k = 1:1e4\nend", "s.a = 1; for k = 1:20, s.a = s; s.b = s; end"])
def test_loops_end_at_the_limit_on_operations(monkeypatch, loop):
    monkeypatch.setattr("sspar.formats.matpower.values.MAX_OPERATIONS", 1000)
    with pytest.raises(InputError, match=r":2: .* more than the limit of [\d,]+ operations"):
        value_of(loop)


def test_a_warning_of_the_case_is_passed_on_once(caplog):
    with caplog.at_level(logging.WARNING):
        assert value_of("for x = 1:3\n warning('old data'); disp(x)\nend") == [[3]]
    assert caplog.messages == ["a.m:3: the case warns: 'old data'"]


def test_a_loop_over_the_rows_of_a_large_table_is_within_the_limits():
    table = "a = [\n" + "1 2 3 4 5 6 7 8 9 10 11 12 13\n" * 10_000 + "];\n"
    loop = "for i = 1:size(a, 1)\n if a(i, 3) > 0 && i <= length(a)\n a(i, 3) = i * a(i, 3);\n end\nend"
    assert (evaluate(table + loop, Path("a.m"))["a"].value[:, 2] == 3 * np.arange(1, 10_001)).all()
