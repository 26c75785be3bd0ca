"""Random choices that are mostly sensible and now and then extreme, and ways to damage a file."""

import gzip
import random
import re

EXTREME_NUMBERS = (
    *(
        "0",
        "-0",
        "-1",
        "0.5",
        "1e-9",
        "1e-30",
        "1e-300",
        "5e-324",
        "1e9",
        "1e15",
        "9e19",
        "1e20",
        "-1e20",
        "1e30",
        "1e99",
    ),
    *("-1e99", "1e300", "1.7e308", "-1.7e308", "1e999", "Inf", "-Inf", "NaN", "2147483648", "9223372036854775808"),
)
ODD_WORDS = (
    *"\"'$*%#\\:;,=<>[]{}()&!|-+^/.~\t\r\x0c\x1a\x85\xa0\u2028\ufeff",
    *("", "1e", "1D3", "0x10", "1_000", "1,5", "٣", "²", "ſ", "İ", "Luleå", "电站", "%s", "{0}", "9" * 400, "9" * 5000),
)
ENCODINGS = ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "gbk")

_WORD = re.compile(r"[\w.+-]+|\S")
_NUMBER = re.compile(r"(?<![\w.])-?\d[\d.]*(?:e-?\d+)?")


class Dice(random.Random):
    """`wildness` is the chance that a generated number is extreme."""

    wildness = 0.0

    def chance(self, probability):
        return self.random() < probability

    def pick(self, *choices):
        return self.choice(choices)

    def some(self, items, share=0.5):
        return [item for item in items if self.chance(share)]

    def number(self, low=0, high=9):
        if self.chance(self.wildness):
            return self.choice(EXTREME_NUMBERS)
        return f"{round(self.uniform(low, high), self.pick(0, 0, 2)):g}"


def damaged(dice, text):
    """The bytes of `text` after a few mutations."""
    for _ in range(dice.pick(1, 1, 1, 2, 4)):
        text = dice.pick(_change_number, _change_number, _change_word, _change_word, _change_line, _cut)(dice, text)
    data = text.encode(dice.choice(ENCODINGS) if dice.chance(0.1) else "utf-8", "replace")
    data = gzip.compress(data, mtime=0) if dice.chance(0.05) else data
    if dice.chance(0.1):
        at = dice.randint(0, len(data))
        data = data[:at] + dice.randbytes(dice.randint(0, 2)) + data[at + dice.randint(0, 2) :]
    return data


def _replace_one(dice, pattern, text, new):
    spans = [found.span() for found in pattern.finditer(text)]
    start, end = dice.choice(spans or [(0, 0)])
    return text[:start] + new(text[start:end]) + text[end:]


def _change_number(dice, text):
    return _replace_one(dice, _NUMBER if _NUMBER.search(text) else _WORD, text, lambda _: dice.choice(EXTREME_NUMBERS))


def _change_word(dice, text):
    other = dice.choice(dice.pick(ODD_WORDS, _WORD.findall(text) or ODD_WORDS))
    return _replace_one(dice, _WORD, text, lambda word: dice.pick(other, other, word + other, f"{other} {word}", ""))


def _change_line(dice, text):
    lines = text.split("\n")
    at = dice.randrange(len(lines))
    line = lines[at] if dice.chance(0.4) else lines.pop(at)
    if dice.chance(0.7):
        lines.insert(dice.pick(at, dice.randint(0, len(lines))), dice.pick(line, line, line.strip(), f"  {line}"))
    return "\n".join(lines)


def _cut(dice, text):
    start = dice.randint(0, len(text))
    return text[:start] + text[start + dice.pick(1, 10, 100, len(text)) :]
