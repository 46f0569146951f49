"""Text and TOML, in whatever encoding and with whatever line ends they were saved."""

import codecs
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tieline_gateware.errors import BadInput

MAX_FILE_BYTES = 500_000_000
MAX_TOML_BYTES = 10_000_000

#: How many bytes of a file are looked at to find its encoding.
_SNIFFED_BYTES = 1_000_000

_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_RUSSIAN = r"(?<![A-Za-z]{2})(?<![^\0-\x7f])(?:[км]?[А-ЯЁ]+[а-яё]*|[а-яё]+)(?![^\0-\x7f]|[a-z])"
#: What real text looks like in each code page. Statistical detectors need more of it than the
#: few names and units of a recording. The first of equally likely pages is taken.
_WORDS = {
    "cp1252": re.compile(
        r"[A-Za-z][À-ÖØ-öø-ÿ]{1,2}[A-Za-z]|(?<=[A-Za-z]{2})[À-ÿ]\b|[°µ²](?![À-ÿ])"
    ),
    "cp1251": re.compile(_RUSSIAN),
    "cp866": re.compile(_RUSSIAN),
    "gb18030": re.compile(r"[\u3000-\u9fff\uff00-\uffef]+"),
}

_LINE = re.compile(r"([^\r\n]*)(?:\r\n?|\n|\Z)")


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """A file's content. One that is too large is refused before it is read."""
    try:
        if path.is_dir():
            raise BadInput(f"{path} is a folder, not a file")
        if path.stat().st_size <= max_bytes:
            with path.open("rb") as file:
                # A pipe has no size until it has been read.
                content = file.read() if path.is_file() else file.read(max_bytes + 1)
            if len(content) <= max_bytes:
                return content
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None
    raise BadInput(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB")


def decode(content: bytes) -> str:
    """Text in Unicode or a common code page, without the padding that old systems add."""
    return content.decode(_encoding(content), errors="replace").rstrip("\x1a\0").lstrip("\ufeff")


def _encoding(content: bytes) -> str:
    for marks, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(marks):
            return encoding
    start = content[:200].rstrip(b"\0")
    even_zeros, odd_zeros = start[::2].count(0), start[1::2].count(0)
    if abs(odd_zeros - even_zeros) > len(start) / 8:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    sample = content[:_SNIFFED_BYTES]
    text = sample.decode("utf-8", errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    if text.count("\ufffd") <= beyond_ascii / 4:  # a name may have been cut in mid-character
        return "utf-8"
    return max(_WORDS, key=lambda page: _bytes_in_words(sample, page))


def _bytes_in_words(content: bytes, code_page: str) -> int:
    """How many of the bytes beyond ASCII belong to likely words in this code page."""
    words = "".join(_WORDS[code_page].findall(content.decode(code_page, errors="replace")))
    if code_page == "gb18030":  # most pairs of bytes are some character: count the common ones
        pairs = words.encode("gb2312", errors="ignore")
        return 2 * sum(lead < 0xD8 for lead in pairs[::2])
    return sum(not letter.isascii() for letter in words)


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """A text file's content, whatever its encoding, with `\\n` at the ends of its lines."""
    content = read_bytes(path, max_bytes)
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise BadInput(f"{path} is a workbook or an archive; save it as plain text or CSV")
    text = decode(content)
    if "\0" in text:
        raise BadInput(f"{path} is not a text file")
    return re.sub(r"\r+\n?" if "\r\r\n" in text else r"\r\n?", "\n", text)


def lines_of(text: str) -> Iterator[str]:
    """The lines, one at a time: a list of them would take several times the text's memory."""
    return (match[1] for match in _LINE.finditer(text) if match[0])


def read_toml(path: Path) -> dict[str, Any]:
    text = re.sub("(?<=[=,])\xa0|\xa0(?==)", " ", read_text(path, MAX_TOML_BYTES))  # if pasted
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = f": {text.split(chr(10))[int(place[1]) - 1].strip()[:80]!r}" if place else ""
        raise BadInput(f"{path} is not valid TOML: {error}{line}") from None
