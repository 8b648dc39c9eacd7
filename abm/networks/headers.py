"""Where a table of contacts begins, and which two columns hold the people. What is unclear is asked, not guessed."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from ode_reference import InputError
from ode_reference.errors import unknown

from .rows import Row

_MOST_TITLE_ROWS = 30
_PAIRS = (
    ("source", "target"), ("from", "to"), ("src", "dst"), ("ego", "alter"), ("infector", "infectee"),
    ("sender", "receiver"), ("male", "female"), ("man", "woman"), ("i", "j"), ("u", "v"),
)  # fmt: skip
_PERSON = re.compile(
    r"(source|target|from|to|src|dst|dest|ego|alter|node|vertex|v|x|var|col|column|id|name|person|people|individual|"
    r"partner|contact|patient|participant|respondent|subject|case|index|actor|user|client|male|female|man|woman|"
    r"husband|wife|spouse|friend|"
    r"sender|receiver|origin|destination|start|end|head|tail|left|right|first|second|one|two|[abijuy])+"
)
_NOT_A_PERSON = re.compile(
    r"(time|wave|freq|date|day|year|month|week|weight|duration|count|row|edge|type|note|unnamed).*|t|n|no|"
)
_NUMBER = re.compile(r"[-+]?[0-9]+([.,][0-9]+)?([eE][-+]?[0-9]+)?")
_DATE = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{2,4}\b.*|[0-9]{1,2}(:[0-9]{2}|[- ][A-Za-z]{3}[- ][0-9]{2}).*")
_ARROWS = {"--", "->", "<->", "-", "–", "→", "=>"}


@dataclass(frozen=True)
class Heading:
    columns: tuple[int, int]
    start: int  # the index of the first row of contacts
    header: list[str] = field(default_factory=list)
    unsure: bool = False  # the first row is a contact only if one of its people turns up again


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def cell_at(cells: Sequence[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def letters(cell: str) -> str:
    return re.sub(r"[\W\d_]+", "", cell.lower())


def find_heading(sample: list[Row], asked: Sequence[str] | None) -> Heading:
    """`sample` is the first rows, cleaned."""
    rows = [cells for _, cells in sample]
    if asked is not None and (named := _by_name(rows, asked)) is not None:
        return named
    top = range(min(len(rows) - 1, _MOST_TITLE_ROWS))
    chosen = None if asked is None else (int(asked[0]) - 1, int(asked[1]) - 1)
    for index in top:
        pair = _known_pair(rows[index])
        if pair is not None and not _seen(rows[index], rows[index + 1 :], pair):
            rivals = [letters(cell) for k, cell in enumerate(rows[index]) if k not in pair and _names_a_person(cell)]
            dated = _DATE.fullmatch(cell_at(rows[-1], pair[0]))
            if chosen is None and (dated or (len(rivals) > 1 and letters(rows[index][pair[0]]) == "from")):
                raise _which_columns(rows[index])  # from and to may be times
            shift = _row_names(rows[index], rows[index + 1 :])
            return Heading(chosen or (pair[0] + shift, pair[1] + shift), index + 1, [""] * shift + rows[index])

    columns = chosen or _leading_columns(rows[len(rows) // 2 :])
    start, unsure = _first_contact(sample, columns)
    header = rows[start - 1] if start and sum(map(bool, rows[start - 1])) > 1 else []
    header = [""] * _row_names(header, rows[start:]) + header if header else []
    if chosen is None and len(header) > 2 and len(header) == max(map(len, rows[start:]), default=0):
        columns = _by_header(header, rows[start:])
    elif chosen is None:
        _check_layout(rows[start:], columns)
    return Heading(columns, start, header, unsure and chosen is None)


def _by_name(rows: list[list[str]], asked: Sequence[str]) -> Heading | None:
    """None if `asked` are column numbers."""
    wanted = [name.strip().casefold() for name in asked]
    if len(wanted) != 2 or wanted[0] == wanted[1]:
        raise InputError("--columns takes two different columns, by name or by number, as in --columns 2,3")
    if all(name.isascii() and name.isdigit() for name in wanted):
        if not all(1 <= int(name[:9]) <= max(map(len, rows)) for name in wanted):
            raise InputError(f"--columns: the columns are numbered from 1 to {max(map(len, rows))}")
        return None
    for index, cells in enumerate(rows[:_MOST_TITLE_ROWS]):
        names = [cell.casefold() for cell in cells]
        if set(wanted) <= set(names):
            shift = _row_names(cells, rows[index + 1 :])
            columns = names.index(wanted[0]) + shift, names.index(wanted[1]) + shift
            return Heading(columns, index + 1, [""] * shift + cells)
    widest = max(rows[:5], key=lambda cells: sum(map(bool, cells)))
    missing = next((name for name in asked if name.strip() not in widest), asked[0])
    raise InputError(f"--columns: {unknown('column', missing, widest)}")


def _row_names(header: list[str], body: list[list[str]]) -> int:
    """1 if, as R writes them, the rows have a name in front for which the header has no cell."""
    wider = all(len(cells) == len(header) + 1 and cells[-1] for cells in body)
    numbers = [cells[0] for cells in body]
    named = all(map(is_number, numbers)) and not any(is_number(cell) for cells in body for cell in cells[1:3])
    return int(wider and len(body) > 1 and (_counts_rows(body, 0) or (named and len(set(numbers)) == len(body))))


def _known_pair(cells: list[str]) -> tuple[int, int] | None:
    words = [letters(cell).removesuffix("id").removesuffix("node").removeprefix("node") for cell in cells]
    for a, b in _PAIRS:
        if a in words and b in words and (len(a) > 1 or len(cells) > 2) and len(cells) < 200:
            return words.index(a), words.index(b)
    return None


def _seen(cells: list[str], body: list[list[str]], columns: tuple[int, int]) -> bool:
    """Whether the row's people, or names built the same way such as P7 and P12, are in the body."""
    own = [cell_at(cells, column) for column in columns]
    others = [pair for row in body if (pair := [cell_at(row, column) for column in columns]) != own]
    shapes = {re.sub("[0-9]+", "0", name) for pair in others for name in pair}
    return any(re.sub("[0-9]+", "0", name) in shapes for name in own if name)


def _leading_columns(body: list[list[str]]) -> tuple[int, int]:
    """The first two that are not empty, dates or arrows."""
    usable = []
    for column in range(min(max(map(len, body)), 50)):
        cells = [cell for row in body if (cell := cell_at(row, column))]
        if cells and not all(cell in _ARROWS or _DATE.fullmatch(cell) for cell in cells):
            usable.append(column)
    first, second, *_ = usable if len(usable) > 1 else (0, 1)
    return first, second


def _first_contact(sample: list[Row], columns: tuple[int, int]) -> tuple[int, bool]:
    """The index of the first row that is no title and no header, and whether that is in doubt."""
    rows = [cells for _, cells in sample]
    late = rows[min(len(rows) // 2, _MOST_TITLE_ROWS) :]
    names = [name for cells in late for column in columns if (name := cell_at(cells, column))]
    numeric, numbered = all(map(is_number, names)), all(re.search("[0-9]", name) for name in names)
    width = Counter(sum(map(bool, cells)) for cells in late).most_common(1)[0][0]
    counted = [k for k in range(len(late[0])) if all(is_number(cell_at(cells, k)) for cells in late)]
    for index, cells in enumerate(rows[:_MOST_TITLE_ROWS]):
        own = [cell_at(cells, column) for column in columns]
        if index == len(rows) - 1:
            return index + (index == 0 and all(_names_a_column(name) and len(name) > 2 for name in own)), False
        if cells == ["", *map(str, range(len(cells) - 1))] and len(cells) > 2:
            continue  # pandas's header when it has no names
        seen = _seen(cells, rows[index + 1 :], columns)
        if not all(own):
            if seen and len(cells) > 1:
                return index, False  # a contact with a gap, which is reported later
            continue
        if all(map(is_number, own)) and (seen or own != ["0", "1"]):
            return index, False
        apart = sample[index + 1][0] > sample[index][0] + 1
        if seen and not (numeric and (apart or sum(map(bool, cells)) != width)):
            return index, own[0].endswith("1") and own[1] == own[0][:-1] + "2" and _names_a_person(own[0])
        over_numbers = any(cell_at(cells, k) and not is_number(cell_at(cells, k)) for k in counted)
        if numeric or over_numbers or all(map(_names_a_column, own)) or own == ["0", "1"]:
            continue
        if numbered and not all(re.search("[0-9]", name) for name in own):
            continue
        below = [cell_at(rows[index + 1], column) for column in columns]
        if not (
            all(_names_a_column(name) and len(name) > 2 for name in below) or (apart and sum(map(bool, cells)) != width)
        ):
            return index, not numbered
    raise InputError(f"no contact is found in the first {_MOST_TITLE_ROWS} rows; say where they are with --columns A,B")


def _names_a_column(cell: str) -> bool:
    word = letters(cell)
    return 1 < len(cell) < 25 and bool(word) and bool(_PERSON.fullmatch(word) or _NOT_A_PERSON.fullmatch(word))


def _by_header(header: list[str], body: list[list[str]]) -> tuple[int, int]:
    words = list(map(letters, header))
    possible = [k for k, word in enumerate(words) if not _NOT_A_PERSON.fullmatch(word) or header[k].isdigit()]
    people = [k for k in possible if _names_a_person(header[k])]
    if len(people) == 3 and words[people[0]] == "id" and _counts_rows(body, people[0]):
        # But id, partner1, partner2 may be one person and two partners.
        people = people[1:] if not words[people[1]].startswith(("partner", "contact", "friend", "alter")) else people
    if len(people) == 2:
        return people[0], people[1]
    alike = len({is_number(cell_at(body[-1], k)) for k in possible[:2]}) == 1
    if len(possible) > 1 and alike and len(people) < 2:
        first, second, *others = possible
        rivals = [_overlap(body, k, other) for k in (first, second) for other in others]
        if not others or (not _counts_rows(body, first) and _overlap(body, first, second) > 2 * max(rivals) + 0.1):
            return first, second
    raise _which_columns(header)


def _which_columns(header: list[str]) -> InputError:
    return InputError(
        f"which two of the columns {', '.join(header[:12])} hold the people? Say so with --columns A,B. "
        "Each row must be one contact"
    )


def _names_a_person(cell: str) -> bool:
    return len(cell) < 25 and _PERSON.fullmatch(letters(cell)) is not None


def _counts_rows(body: list[list[str]], column: int) -> bool:
    cells = [cell_at(row, column) for row in body]
    return any(cells == [str(start + k) for k in range(len(body))] for start in (0, 1))


def commented_columns(text: str) -> list[str] | None:
    """The column numbers, if the last comment before the data is a header such as `# time source target`."""
    top = re.match(r"(?:[#%].*\n)*[#%](.*)\n(.*)", text[:20_000])
    names, cells = (re.split(r"[\s,;|]+", line.strip()) for line in top.groups()) if top else ([], [])
    pair = _known_pair(names) if 2 < len(names) == len(cells) and all(map(_is_heading_word, names)) else None
    return None if pair is None else [str(column + 1) for column in pair]


def _is_heading_word(cell: str) -> bool:
    return _names_a_person(cell) or _NOT_A_PERSON.fullmatch(letters(cell)) is not None


def _overlap(body: list[list[str]], a: int, b: int = -1) -> float:
    first, second = ({cell_at(cells, k) for cells in body} - {""} for k in (a, b))
    return len(first & second) / max(len(first | second), 1) if b >= 0 else 0.0


def _check_layout(body: list[list[str]], columns: tuple[int, int]) -> None:
    """Refuse two layouts whose first two columns only look like contacts."""
    a, b = columns
    firsts = [cell_at(cells, a) for cells in body]
    rising = (
        all(cell.isascii() and cell.isdigit() for cell in firsts)
        and sorted(firsts, key=lambda n: (len(n), n)) == firsts
    )
    apart = _overlap(body, a, b) < 0.05 or (
        len(set(firsts)) == len(firsts) and _overlap(body, b, b + 1) > _overlap(body, a, b)
    )
    chain = [cell_at(cells, b) for cells in body[:-1]] == firsts[1:]
    numbered = _counts_rows(body, a) and not chain and _overlap(body, b, b + 1) > 0.1
    if len(body) > 3 and (numbered or (rising and apart and _overlap(body, b, b + 1) > 0.3)):
        raise InputError(
            f"column {a + 1} may be a time or a row number. Say which hold the people: "
            f"--columns {b + 1},{b + 2} or --columns {a + 1},{b + 1}"
        )
    later = {cell for cells in body for cell in cells[b + 1 :] if cell}
    known = {*firsts, *(cell_at(cells, b) for cells in body)}
    if len(again := {cell for cell in later & known if cell.isalpha()}) > len(later) / 3:
        raise InputError(
            f"'{min(again)}' is in later columns too. If names have spaces, separate the columns by commas or tabs; "
            "otherwise say which hold the people with --columns A,B"
        )
    if len({sum(map(bool, cells)) for cells in body}) > 2 and len(later & known) > len(later) / 2:
        raise InputError(
            "this may list all of a person's partners on one row. Write one contact a row, or say --columns 1,2"
        )
