"""Text from other people: decoding a file that they saved, and showing it safely."""

import codecs
import re

# A spreadsheet set to another delimiter also starts a cell after a semicolon.
_FORMULA = re.compile(r"""(?:^|(?<=;))(?=[\s"]*+[=+\-@])""")
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark declares."""
    return next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)


def unmarked_utf16(data: bytes) -> str | None:
    """The byte order, if the NULs fall as they do in mostly ASCII text saved as UTF-16."""
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) * 8 < min(len(data), 4096) or min(even, odd) * 4 >= max(even, odd):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def plain_lines(text: str) -> str:
    """Without the marks that editors add, and with every line ending in a bare newline."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Joined files carry a byte-order mark at each joint, and DOS tools end with Ctrl-Z.
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n").rstrip("\x1a")


def printable(text: str) -> str:
    """The text on one line, with escapes for control characters and for bytes that are not text."""
    if text.isprintable():
        return text
    return "".join(
        char if char.isprintable() else ascii(char)[1:-1].replace("\\udc", "\\x") for char in text
    )


def spreadsheet_text(text: str) -> str:
    """With the apostrophe that makes a spreadsheet show a cell, and not evaluate it."""
    return _FORMULA.sub("'", text)
