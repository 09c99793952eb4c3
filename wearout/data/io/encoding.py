"""From a text file's bytes to UTF-8."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import charset_normalizer
import numpy as np

from wearout.core.errors import Refusal
from wearout.data.cells import name_key

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins like UTF-16's
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874, 932, 936, 949, 950)]
_OLD_CODE_PAGES = ["cp850", "mac_roman"]  # what Excel calls CSV (MS-DOS) and CSV (Macintosh)
_ACCENT_IN_UTF8 = re.compile(rb"\xc3(?<=[a-zA-Z]\xc3)[\x9f-\xbf][a-z]")
_DECLARED = re.compile(
    rb"<(?:meta\s[^<>]*charset|\?xml\s[^<>]*encoding)\s*=\s*[\"']?"
    rb"((?:windows|cp|iso|latin|koi8|shift|gb|big5|euc|mac)[-\w]*)",
    re.IGNORECASE,
)
_SAMPLE_BYTES = 200_000
# What other scripts look like in cp1252: unassigned bytes, long runs of accents, and symbols within words.
_GARBLED = re.compile(r"\ufffd|[À-ÿ]{4}|[^\x00-\x7f]{5}|[a-zA-Z][³¹£¥¯¿¾¼][a-z]|[a-z][Ÿ¹][ ]")
_NOT_TEXT = (
    "The file contains NUL characters, so it is damaged or is not text, a workbook or Parquet. If it is text in "
    "UTF-16 or UTF-32, set format.encoding."
)


class Encoding(NamedTuple):
    name: str
    guessed: bool = False  # a code page that neither the request nor the file tells from the others


def as_utf8(content: bytes, given: str | None, expected: Iterable[str]) -> tuple[bytes, Encoding]:
    """The text in UTF-8 without a mark, and its encoding. `expected` are names that it should hold."""
    found = Encoding(given) if given else _detect(content, expected)
    encoding = found.name
    if encoding != "utf-8" or not content.isascii():
        try:
            content = content.decode(encoding).lstrip("\ufeff").encode()
        except UnicodeError as error:
            if b"\x00" in content and not encoding.lower().startswith(("utf-16", "utf-32")):
                raise Refusal("invalid_data", _NOT_TEXT) from None
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            detail = f"Line {line} is not {encoding} text. {_advice(content, encoding)}"
            raise Refusal("invalid_data", detail) from None
    content = content.rstrip(b"\x00\x1a")  # padding, and the end-of-file mark of DOS
    if b"\x00" in content:
        raise Refusal("invalid_data", _NOT_TEXT)
    return content, found


def _advice(content: bytes, encoding: str) -> str:
    if encoding == "utf-8" and not _is_code_page(content):
        # Any code page would read the file, and make two levels of each that has an accent.
        return (
            "Other lines are, so the file mixes encodings. Correct that line or, if exports were joined, save each as "
            "UTF-8 and join them again."
        )
    return "Set format.encoding to the one that the file was saved in."


def _detect(content: bytes, expected: Iterable[str]) -> Encoding:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return Encoding(encoding)
    head = content[:2000].rstrip(b"\x00")
    # In UTF-16, each ASCII character has a zero byte before or after it.
    even_zeros = head[::2].count(0)
    odd_zeros = head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 8:
        return Encoding("utf-16-be" if even_zeros > odd_zeros else "utf-16-le")
    if not _is_code_page(content):
        return Encoding("utf-8")
    if declared := _declared_page(content):
        return Encoding(declared)
    if pages := _pages_that_spell(content, expected):
        return Encoding(pages[0], guessed=len(pages) > 1)
    return Encoding(_likeliest_page(content), guessed=True)


def _is_code_page(content: bytes) -> bool:
    """Damaged UTF-8, or two exports joined, would read without error in a code page and split a level in two."""
    try:
        content.decode()
    except UnicodeDecodeError as error:
        sample = content[max(error.start - _SAMPLE_BYTES, 0) : error.start + _SAMPLE_BYTES].decode(errors="replace")
        foreign = len(sample) - len(sample.encode("ascii", "ignore"))
        mostly_broken = 2 * sample.count("\ufffd") > foreign
        return (mostly_broken or bool(_declared_page(content))) and not _ACCENT_IN_UTF8.search(content)
    return False


def _declared_page(content: bytes) -> str | None:
    """The code page that HTML or XML says it is in."""
    if declared := _DECLARED.search(content, 0, 4000):
        with suppress(LookupError):
            page = codecs.lookup(declared[1].decode()).name
            return "cp1252" if page == "iso8859-1" else page  # as browsers read it
    return None


def _pages_that_spell(content: bytes, expected: Iterable[str]) -> list[str]:
    """The code pages in which the file has all the expected names that are not ASCII."""
    names = {name_key(name) for name in expected if not name.isascii()}
    if not names:
        return []
    pages = []
    for page in _CODE_PAGES + _OLD_CODE_PAGES:
        text = content[:20_000].decode(page, "replace")
        cells = re.split(r'[\r\n,;\t|"]', text) + re.findall(r">([^<>]+)<", text)
        if names <= {name_key(cell) for cell in set(cells) if not cell.isascii()}:
            pages.append(page)
    return pages


def _likeliest_page(content: bytes) -> str:
    """The Western one, unless the text reads badly in it."""
    first_foreign = int(np.argmax(np.frombuffer(content, np.uint8) > 127))
    start = max(content.rfind(b"\n", 0, first_foreign), first_foreign - 1000, 0)
    window = content[start : start + _SAMPLE_BYTES]
    cells = re.split(rb'[\r\n,;\t"]', window)
    if len(cells) > 1:
        cells.pop()  # it may be cut within a character
    sample = b" ".join(dict.fromkeys(cell for cell in cells if not cell.isascii()))
    # Detectors are erratic on a few accents, so one is asked only about text that is plainly not Western.
    if not _GARBLED.search(sample.decode("cp1252", "replace") + " "):
        return "cp1252"
    best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
