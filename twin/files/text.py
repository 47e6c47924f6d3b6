"""The one place where a user's file becomes text, however it was saved."""

import codecs
import re
import stat
from pathlib import Path

from twin.errors import InputError, Problem, did_you_mean
from twin.files.code_pages import guess_code_page

MAX_BYTES = 500_000_000
MAX_LINE = 1_000_000  # characters

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a ZIP archive or an Excel workbook. Unpack it, or save the sheet as CSV.",
    b"\xd0\xcf\x11\xe0": "an Office document. Save it as CSV or plain text.",
    b"\x1f\x8b": "compressed with gzip. Unpack it first.",
    b"%PDF": "a PDF document. Give the text file that it was made from.",
    b"{\\rtf": "rich text. Save it as plain text.",
    b"\x06\x09<EPANET2>": "an EPANET project. In EPANET, choose File > Export > Network to get an INP file.",
}
_SAMPLE = 65_536
_FENCE = re.compile(r"(\s*)```\w*(?=\n)")
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")


def read_text(
    path: Path, *, max_bytes: int = MAX_BYTES, max_line: int = MAX_LINE, warnings: list[Problem] | None = None
) -> str:
    """The file's text, with "\\n" line ends and no byte-order mark or padding.

    A file that is not Unicode does not say which code page it uses, so the guess is added to `warnings`.
    """
    data = _read_bytes(path, max_bytes)
    for start, what in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(Problem(f"This is not a text file: it is {what}", file=str(path)))
    text, code_page = _decode(data, path)
    del data
    text = _clean(text)
    sample = text[:_SAMPLE]
    if len(_CONTROL.findall(sample)) > 2 + len(sample) // 100:
        raise InputError(Problem("This is a binary file, not text", "Save it as plain text.", str(path)))
    _check_line_lengths(text, max_line, path)
    if code_page and warnings is not None:
        cure = "If accented letters look wrong, save it as UTF-8."
        warnings.append(Problem(f"The file is not UTF-8, and was read as {code_page}", cure, str(path)))
    return text


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(Problem("This is a folder, not a file", "Name a file inside it.", str(path)))
        if status.st_size <= max_bytes:
            with path.open("rb") as file:  # a pipe or a device has no size, and may never end
                data = file.read() if stat.S_ISREG(status.st_mode) else file.read(max_bytes + 1)
            if len(data) <= max_bytes:
                return data
    except FileNotFoundError:
        raise InputError(Problem("There is no such file", _nearest_file(path), str(path))) from None
    except OSError as error:
        cure = "Check its permissions, and that no other program holds it open."
        raise InputError(Problem(f"The file cannot be read: {error.strerror}", cure, str(path))) from None
    except UnicodeEncodeError:
        raise InputError(Problem("This system cannot spell that file name", file=ascii(str(path)))) from None
    cause = f"The file is larger than the limit of {max_bytes / 1e6:g} MB"
    raise InputError(Problem(cause, "Check that it is the right file.", str(path)))


def _nearest_file(path: Path) -> str:
    try:
        near = did_you_mean(path.name, (other.name for other in path.parent.iterdir()))
    except OSError:
        return "Its folder does not exist either: check the path."
    return near or "Check the path."


def _decode(data: bytes, path: Path) -> tuple[str, str]:
    """The text, and the code page if it had to be guessed."""
    if wide := _wide_encoding(data):
        unit = 4 if "32" in wide else 2
        try:
            return data[: len(data) - len(data) % unit].decode(wide), ""
        except UnicodeDecodeError:
            cause = f"The file starts as {wide.upper()} text, but is damaged or binary"
            raise InputError(Problem(cause, "Save it again as UTF-8.", str(path))) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode(), ""
    except UnicodeDecodeError as error:
        code_page = guess_code_page(data[max(error.start - 200, 0) : error.start + 64 * _SAMPLE])
    if code_page != "cp1252":
        return data.decode(code_page, "replace"), code_page
    # Where several programs saved the file, some of its accents are UTF-8 already.
    letters = bytes(range(128, 256)).decode(code_page, "replace")
    strays = {0xDC80 + i: letter for i, letter in enumerate(letters)}
    return data.decode("utf-8", "surrogateescape").translate(strays), code_page


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 by its mark, or UTF-16 by the zero byte in each ASCII character."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE].rstrip(b"\0")
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 5 and min(even, odd) < max(even, odd) / 5:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _clean(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    for invisible in "\ufeff\u200b\x1a":  # joined files keep their marks and their Ctrl-Z
        text = text.replace(invisible, "")
    if "\0" in text:  # padding ends a line or the file; a NUL elsewhere is left to show as damage
        text = "\n".join(line.strip("\0") for line in text.rstrip("\0").split("\n"))
    if (fence := _FENCE.match(text)) and text.rstrip().endswith("\n```"):  # as pasted from Markdown
        text = fence[1] + text[fence.end() :].rstrip().removesuffix("```")
    return text


def _check_line_lengths(text: str, max_line: int, path: Path) -> None:
    start = 0
    while len(text) - start > max_line:
        end = text.rfind("\n", start, start + max_line + 1)
        if end < 0:
            cause = f"The line is longer than the limit of {max_line:,} characters"
            line = text.count("\n", 0, start) + 1
            raise InputError(Problem(cause, "Check that it is the right file.", str(path), line))
        start = end + 1
