"""A text file's bytes as text with plain line ends."""

import re

from simrun.common.errors import InputError, Place, Problem
from simrun.common.files import decode
from simrun.logs.notation.words import known_words_in

# Simplified and traditional Chinese, Japanese, Korean, Cyrillic and central European
_CODE_PAGES = ("gb18030", "cp950", "cp932", "cp949", "cp1251", "cp1250")
_BYTES_SAMPLED = 50_000
# Zero bytes between two digits. Those of text in UTF-16, which has one beside every character, do not match.
_SPLIT_NUMBER = re.compile(r"\0(?<=[\d.+-]\0)(?<!\0.\0)\0*+(?=[\d.])(?!.\0)")


def _guessed(data: bytes) -> tuple[str, str]:
    """Nothing marks a code page, but only the right one gives words such as current and voltage."""
    text, encoding = decode(data)
    if encoding != "cp1252":
        return text, encoding
    head = data[:_BYTES_SAMPLED]
    best = max((encoding, *_CODE_PAGES), key=lambda page: known_words_in(head.decode(page, errors="replace")))
    return (text if best == encoding else data.decode(best, errors="replace")), best


def text_of(data: bytes, file: str, stated: str | None) -> tuple[str, str]:
    """The text, and the name of its encoding."""
    try:
        text, encoding = (data.decode(stated), stated) if stated else _guessed(data)
    except (LookupError, ValueError) as error:
        raise InputError(Problem(f"cannot read it in the encoding '{stated}': {error}", Place(file))) from error
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:2000])) > 20:
        message = "this is a binary format that simrun does not read; export it as text, Excel, Parquet or MATLAB"
        raise InputError(Problem(message, Place(file)))
    if "\0" in text and (split := _SPLIT_NUMBER.search(text)):
        line = 1 + len(re.findall("\r+\n?|\n", text[: split.start()].replace("\0", "")))
        message = "zero bytes split a number here, as when a logger loses power; delete this line"
        raise InputError(Problem(message, Place(file, line)))
    for stray in ("\0", "\ufeff", "\x1a"):
        text = text.replace(stray, "") if stray in text else text
    if "\r" in text:
        text = re.sub("\r+\n?", "\n", text) if "\r" in (plain := text.replace("\r\n", "\n")) else plain
    return text, encoding
