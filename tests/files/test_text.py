import codecs

import pytest

from twin.errors import InputError
from twin.files.text import read_text

TEXT = "[JUNCTIONS]\nÅsé 1\n\nend\n"


@pytest.fixture
def read(tmp_path):
    def run(data, **limits):
        (tmp_path / "città.txt").write_bytes(data)
        return read_text(tmp_path / "città.txt", **limits)

    return run


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("padding", ["", "\x1a", "\0\0\0", "\x1a\0"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_line_end_and_padding(read, encoding, end, padding):
    assert read((TEXT.replace("\n", end) + padding).encode(encoding)) == TEXT


@pytest.mark.parametrize(
    ("page", "words"),
    [
        ("cp1252", "Straße m³/h £5 ÆØÅ"),
        ("cp1252", "Estação"),
        ("cp1250", "Węzeł1 Łódź"),
        ("cp1250", "Plzeň Benešov"),
        ("cp1254", "Düğüm1 Şişli"),
        ("cp850", "Città Però"),
        ("cp1251", "Насосная станция"),
        ("cp1253", "Δεξαμενή Αγίου"),
        ("cp1256", "خزان المياه"),
        ("gb18030", "水厂 泵站 高位水池"),
        ("cp932", "ポンプ場 配水池"),
        ("cp949", "가압장 정수장"),
    ],
)
def test_a_code_page_is_found_from_a_few_words_and_reported(read, page, words):
    text, warnings = f"[JUNCTIONS]\n{words} 1\n", []
    assert read(text.encode(page), warnings=warnings) == text
    assert [page in warning.cause for warning in warnings] == [True]


def test_a_file_saved_by_two_programs(read):
    assert read("Åsé\n".encode() + "città\n".encode("cp1252") + codecs.BOM_UTF8 + b"x") == "Åsé\ncittà\nx"


@pytest.mark.parametrize(
    ("data", "limits", "message"),
    [
        (b"PK\x03\x04abc", {}, "Excel workbook"),
        (bytes(range(256)) * 4, {}, "binary file"),
        (codecs.BOM_UTF16_LE + b"\x00\xd8a\x00", {}, "damaged"),
        (b"x" * 101, {"max_bytes": 100}, "larger than the limit"),
        (b"ok\n" * 9 + b"x" * 11 + b"\nok", {"max_line": 10}, ":10: The line is longer"),
    ],
)
def test_what_is_not_a_text_file_of_a_fit_size_is_refused(read, data, limits, message):
    with pytest.raises(InputError, match=message):
        read(data, **limits)


def test_a_missing_file_or_a_folder(tmp_path):
    (tmp_path / "model.inp").touch()
    with pytest.raises(InputError, match=r"no such file. Did you mean 'model.inp'"):
        read_text(tmp_path / "modle.inp")
    with pytest.raises(InputError, match="a folder"):
        read_text(tmp_path)


def test_a_pasted_markdown_fence_is_passed_over_and_keeps_its_line(read):
    assert read(b"```yaml\r\na: 1\r\n```\r\n") == "\na: 1\n"
