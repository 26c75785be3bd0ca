import gzip

import pytest

from sspar.errors import InputError, SsparError
from sspar.formats import text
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


def test_the_limit_is_on_the_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 1000)
    (tmp_path / "a").write_bytes(gzip.compress(b" " * 1001))
    with pytest.raises(InputError, match="limit"):
        read_text(tmp_path / "a")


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
