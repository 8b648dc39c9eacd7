"""A file as rows of cells: unzipped, decoded, without comments, and split at whatever separates its columns."""

import csv
import gzip
import io
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from itertools import islice, repeat
from pathlib import Path
from typing import TypeAlias

from ode_reference import InputError, limits
from ode_reference.errors import note
from ode_reference.files import read_bytes

#: A line's number and its cells. Blank lines and comments are left out.
Row: TypeAlias = tuple[int, list[str]]

MISSING = {"na", "n/a", "nan", "null", "none", "#n/a", "#ref!", "#value!", "#name?", "#div/0!", "#num!", "-", "?", "."}

_COMMENT = re.compile(r"""[ \t]*(?:[#%](?!N/A|[A-Z/0]{3,6}[!?])|//|"[#%] )""")
_REMARK = re.compile(r" # (?![0-9]).*")  # but not in Patient # 1
_QUOTED = r""""[^"]*"|(?<!\w)'[^']*'(?!\w)|“[^”]*”"""
_WORD = re.compile(rf"{_QUOTED}|\{{.*\}}|\S+")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\xad"))


def read_unzipped(path: Path) -> bytes:
    data = read_bytes(path, limits.NETWORK_FILE_BYTES)
    if data.startswith(b"\x1f\x8b"):
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
                data = file.read(limits.NETWORK_FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"the gzip file is damaged: {error}") from None
        check_size(len(data), limits.NETWORK_FILE_BYTES, "once unzipped, the file")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted Excel file; save it as .xlsx or .csv")
    return data


def check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(f"{what} is larger than the limit of {limit:,} bytes")


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def clean(cell: str) -> str:
    """A name as it looks, without what is invisible and without quotes."""
    cell = cell.strip()
    if cell.isalnum() and cell.isascii():
        return cell
    cell = " ".join(unicodedata.normalize("NFC", _REMARK.sub("", cell).translate(_INVISIBLE)).split())
    quoted = re.fullmatch(r"""=?"(.*)"|'(.*)'|“(.*)”|‘(.*)’""", cell)
    return quoted[quoted.lastindex or 0].strip() if quoted else cell


def cleaned(rows: Iterable[Row]) -> list[Row]:
    return [(number, cells) for number, raw in rows if any(cells := list(map(clean, raw)))]


def comment_count(text: str) -> int:
    return len(re.findall(f"(?m)^{_COMMENT.pattern}", text)) if "#" in text or "%" in text or "//" in text else 0


def text_rows(text: str, *, one_column: bool = False) -> Iterator[Row]:
    """With `one_column`, a file may be a plain list of names that have spaces in them."""
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text):
        text = text[declared.end() :]
    sample = list(islice(filter(str.strip, _lines(text)), 300))
    separator = declared[1] if declared else _separator(sample)
    if separator is None and one_column and sample and len(sample[0].split()) == 1:
        separator = "\t"
    if separator is None:
        split = _WORD.findall if any(mark in text for mark in "\"'“{") else str.split
        return ((number, cells) for number, line in enumerate(_lines(text), start=1) if (cells := split(line)))
    return _delimited(text, separator)


def _lines(text: str) -> Iterator[str]:
    """With comments blanked. A piece at a time, so that they are never all in memory."""
    start = 0
    while start <= len(text):
        stop = found if (found := text.find("\n", start + 200_000)) >= 0 else len(text)
        piece, start = text[start:stop], stop + 1
        commented = "#" in piece or "%" in piece or "//" in piece
        yield from (
            ("" if _COMMENT.match(line) else line for line in piece.split("\n")) if commented else piece.split("\n")
        )


def _delimited(text: str, separator: str) -> Iterator[Row]:
    number, last = 1, text.count("\n") + 1
    try:
        reader = csv.reader(map(str.__add__, _lines(text), repeat("\n")), delimiter=separator, skipinitialspace=True)
        for cells in reader:
            if reader.line_num > number and (
                any("\n" in cell for cell in cells[:2]) or (reader.line_num == last and cells[-1].endswith("\n"))
            ):
                raise InputError(f"line {number}: a quotation mark is not closed on its line")
            if cells and (cells[0].strip() or "".join(cells).strip()):
                yield number, cells
            number = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        raise error if isinstance(error, InputError) else InputError(f"line {number}: {error}") from None


def _separator(sample: list[str]) -> str | None:
    """None is any run of white space."""
    bare = [re.sub(rf"{_QUOTED}|\{{.*\}}", "x", _REMARK.sub("", line[:2000])).strip(" ") for line in sample]
    holding = {mark: [line for line in bare if mark in line.rstrip()] for mark in "\t;|,"}
    mark = max(holding, key=lambda mark: len(holding[mark]))
    lines = holding[mark]
    if not lines or (2 * len(lines) < len(bare) and mark not in bare[-1]):
        return None
    # Numbers with spaces between them, where the mark only comes later, or on some lines.
    spaced = sum(bool(re.match(r"[0-9]+ +[0-9]{1,2}(?![0-9])|[0-9]+ +[0-9]+\s", line + " ")) for line in bare)
    if spaced > len(bare) / 2 or (mark == "\t" and len({len(line.split()) for line in bare}) == 1 and lines != bare):
        return None
    return mark


def workbook_rows(data: bytes, preferred: str) -> Iterator[Row]:
    """Of the sheet whose name matches `preferred`, or else of the first that has a table."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError("this zip file is not an .xlsx workbook; unzip it, or save it as .xlsx or .csv")
            size = sum(part.file_size for part in archive.infolist())
            check_size(size, limits.MARKUP_FILE_BYTES, "once unzipped, the workbook")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = sorted(book.worksheets, key=lambda sheet: not re.search(preferred, sheet.title, re.IGNORECASE))
        tables = {}
        for sheet in sheets:
            sheet.reset_dimensions()  # programs other than Excel write wrong ones
            tables[sheet.title] = list(_sheet_rows(sheet.iter_rows(values_only=True)))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"the workbook is damaged: {error}") from None
    filled = [title for title, rows in tables.items() if rows]
    filled.sort(
        key=lambda title: (
            not re.search(preferred, title, re.IGNORECASE)
            and all(sum(map(bool, cells)) < 2 for _, cells in tables[title])
        )
    )
    if len(filled) > 1:
        note(f"of the workbook's sheets, '{filled[0]}' is read")
    return iter(tables[filled[0]] if filled else ())


def _sheet_rows(values: Iterable[tuple[object, ...]]) -> Iterator[Row]:
    for number, row in enumerate(values, start=1):
        cells = ["" if v is None else str(int(v) if isinstance(v, float) and v.is_integer() else v) for v in row]
        if "".join(cells).strip() and not _COMMENT.match(cells[0]):
            yield number, cells
