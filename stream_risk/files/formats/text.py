"""Bytes to text: Unicode in any of its forms, or a legacy code page."""

import codecs
import re
from pathlib import Path

from stream_risk.files.cells import headings
from stream_risk.files.choices import chosen
from stream_risk.files.formats.sources import read_bytes
from stream_risk.files.reports import FileReport, quoted
from stream_risk.schema.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "cp850", "mac_roman", "koi8_r"),
]
# Western text has no long run of accents, and no symbol inside a word.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0]{4}|[A-Za-z][‚ƒ„†‡ˆ‰¡-¬¯-³µ¶¸-¿][A-Za-z]")
_SAMPLE_BYTES = 1 << 16


def read_text(path: Path) -> str:
    """A file that must be Unicode, such as TOML."""
    report = FileReport(path)
    data = read_bytes(report)
    return _decoded(data, _unicode_form(data) or "utf-8", path, "save it as UTF-8")


def as_utf8(data: bytes, report: FileReport) -> bytes:
    """Bytes, since text with one character beyond Latin-1 would take twice the memory."""
    path, encoding = report.path, _unicode_form(data)
    if encoding is None and data.isascii() and b"\0" not in data:
        report.facts["encoding"] = "ASCII"
        return data.rstrip(b"\x1a")
    if encoding is None and _is_utf8(data):
        encoding = "utf-8"
    encoding = encoding or chosen("encoding", path) or _code_page(data, report)
    report.facts["encoding"] = encoding
    return _decoded(data, encoding, path, "name its code page with --encoding").encode()


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return encoding
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _decoded(data: bytes, encoding: str, path: Path, remedy: str) -> str:
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"{path}, line {line}: not {encoding.upper()} text; {remedy}") from None
    if "\0" in text:
        raise InputError(f"{path}: not text, xlsx or Parquet; save it as CSV")
    # Files that were joined keep a byte-order mark each, and DOS ends one with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a")


def _code_page(data: bytes, report: FileReport) -> str:
    """A guess, which is said. Every code page has the same digits, so it bears only on names."""
    if b"\0" in data:
        return "latin-1"  # which decodes anything, so that the file is refused as binary
    lines = bytearray()
    for found in re.finditer(rb"[\x80-\xff][^\r\n]{0,200}", data):
        start = max(
            data.rfind(b"\n", max(found.start() - 40, 0), found.start()), found.start() - 40
        )
        lines += data[start + 1 if start >= 0 else 0 : found.end()] + b"\n"
        if len(lines) > _SAMPLE_BYTES:
            break
    sample = bytes(lines)
    as_unicode = sample.decode(errors="replace")
    damaged = as_unicode.count("\ufffd")
    if sum(letter > "\x7f" for letter in as_unicode) >= 2 * damaged:
        return "utf-8"  # with damage, whose line is then named
    western = sample.decode("cp1252", "replace")
    encoding = "cp1252"
    if legible := _with_known_headings(data):
        encoding = legible
    elif "\ufffd" in western or _NOT_WESTERN.search(western):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        if best is None:
            return "utf-8"
        encoding = best.encoding
    word = re.search(r"\w{0,20}[^\x00-\x7f]+\w*", sample.decode(encoding, "replace"))
    example = quoted(word[0] if word else "")
    report.note(f"read as {encoding}, which gives {example}; if that is wrong, give --encoding")
    return encoding


def _with_known_headings(data: bytes) -> str | None:
    """A few words are too few for statistics, but only one code page makes headings of them."""
    cells = {cell for cell in re.split(rb'[,;\t\r\n"]', data[:2000]) if not cell.isascii()}

    def known(encoding: str) -> int:
        found = (headings.key(cell.decode(encoding, "replace")) for cell in cells)
        return sum(key in headings.KNOWN and not key.isascii() for key in found)

    best = max(_CODE_PAGES, key=known)
    return best if known(best) else None
