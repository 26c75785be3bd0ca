import gzip

import pytest

from sspar.errors import InputError, SsparError
from sspar.formats.text import read_lines, read_text, write_text

TEXT = "NAME Luleå\n* 5 €\nENDATA\n"


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_gives_the_same_text(tmp_path, encoding, newline, compress):
    (tmp_path / "a").write_bytes(compress(TEXT.replace("\n", newline).encode(encoding)))
    assert read_text(tmp_path / "a") == TEXT


def test_one_line_in_a_code_page_leaves_the_others_alone(tmp_path):
    (tmp_path / "a").write_bytes("Luleå\n".encode() + b"* caf\xe9 \x81\n\x1a")
    assert read_lines(tmp_path / "a") == ["Luleå", "* café \x81"]


@pytest.mark.parametrize(
    ("data", "warning"),
    [
        ("a: 1\r\nname: 三峡\r\n".encode("gbk"), "a:2: this line is not UTF-8, and read as Windows-1252: 'name: ÈýÏ¿'"),
        ("\ufeffa\n\nLuleå".encode() + b"\xff\n\xe9", "a:3: this line and 1 more are not UTF-8"),
        ("  # café\nname: x".encode("cp1252"), ""),
        ("name: 三峡\n".encode(), ""),
        ("name: 三峡\n".encode("utf-16"), ""),
    ],
)
def test_a_guess_at_the_encoding_is_never_silent_but_in_a_comment(tmp_path, caplog, data, warning):
    (tmp_path / "a").write_bytes(data)
    read_text(tmp_path / "a")
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (gzip.compress(b"ROWS" * 100, mtime=0)[:-12], "gzip data is damaged"),
        (b"PK\x03\x04rest", "zip archive"),
        (b"ROWS and so on\nab\0cd", ":2: the file is not text"),
        (TEXT.encode("utf-16")[:-1], "damaged"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, data, cause):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a")


def test_the_limit_is_on_the_unpacked_size(tmp_path):
    (tmp_path / "a").write_bytes(gzip.compress(b" " * 1001))
    with pytest.raises(InputError, match="limit"):
        read_text(tmp_path / "a", limit=1000)
    assert len(read_text(tmp_path / "a", limit=1001)) == 1001


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_the_limit_on_a_line_is_exact_wherever_the_line_starts(tmp_path, newline):
    for before in range(12):
        (tmp_path / "a").write_bytes(f"{'x' * min(before, 10)}\n\n{'y' * 10}\nz".replace("\n", newline).encode())
        assert read_text(tmp_path / "a", longest_line=10).endswith("y\nz")
        (tmp_path / "a").write_bytes(f"{'x' * min(before, 10)}\n\n{'y' * 11}\nz".replace("\n", newline).encode())
        with pytest.raises(InputError, match="a:3: this line is longer"):
            read_text(tmp_path / "a", longest_line=10)


def test_a_missing_file_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="absent: cannot read"):
        read_text(tmp_path / "absent")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def pieces():
        yield "new"
        raise OSError(28, "No space left on device")

    write_text(tmp_path / "a.gz", [TEXT])
    with pytest.raises(SsparError, match="No space"):
        write_text(tmp_path / "a.gz", pieces())
    assert [file.name for file in tmp_path.iterdir()] == ["a.gz"]
    assert gzip.decompress((tmp_path / "a.gz").read_bytes()).decode() == TEXT
