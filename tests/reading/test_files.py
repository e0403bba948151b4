import pytest

from jmmo.reading.files import decode, read_text

TEXT = 'runs = 31\nlabel = "Größe"\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_unicode(encoding, mark, newline):
    assert decode((mark + TEXT.replace("\n", newline)).encode(encoding), "file") == TEXT


def test_a_legacy_code_page_is_announced_or_named(tmp_path):
    path = tmp_path / "sweep.toml"
    path.write_bytes(TEXT.encode("cp1252"))
    with pytest.warns(UnicodeWarning, match="sweep.toml, line 2: not UTF-8"):
        assert read_text(path) == TEXT
    path.write_bytes("算法".encode("gbk"))
    assert read_text(path, encoding="gbk") == "算法"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04...", "workbook"),
        (bytes(range(256)), "binary data"),
        (TEXT.encode("utf-16")[:-1], "line 2: not valid utf-16"),
    ],
)
def test_what_is_not_text(data, message):
    with pytest.raises(ValueError, match=message):
        decode(data, "file")
