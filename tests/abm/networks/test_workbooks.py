import io
import zipfile

import openpyxl
import pytest

import ode_reference as ode

ROWS = [["from", "to"], ["Al", "Bea"], ["Bea", "Cy"]]


def workbook(*, hidden=(), replace=(), **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as before, zipfile.ZipFile(changed := io.BytesIO(), "w") as after:
        for name in before.namelist():
            part = before.read(name).decode().replace("<v></v>", "<v/>").replace("<v />", "<v/>")
            for old, new in replace:
                part = part.replace(old, new)
            after.writestr(name, part)
    return changed.getvalue()


def test_strict_open_xml(contacts):
    strict = [
        (f"http://schemas.openxmlformats.org/{part}/2006/", f"http://purl.oclc.org/ooxml/{part}/")
        for part in ("spreadsheetml", "officeDocument", "drawingml")
    ]
    assert contacts(workbook(data=ROWS, replace=strict)) == "Al-Bea Bea-Cy"


def test_a_hidden_sheet_is_read_only_for_want_of_another(contacts, said):
    both = workbook(edges=[[1, 2]], data=ROWS, hidden=["edges"])
    assert contacts(both) == "Al-Bea Bea-Cy"
    assert "dropped: 1 hidden sheet" in said(both)
    assert "'data' is read, though it is hidden" in said(workbook(cover=[["A study"]], data=ROWS, hidden=["data"]))


def test_formulas(contacts, said):
    rows = [*ROWS, ["=A2", "=B3"]]
    with pytest.raises(ode.InputError, match="row 4 holds only formulas with no saved values"):
        contacts(workbook(data=rows))
    for first, second, expected in (("Al", "Cy", "Al-Bea Al-Cy Bea-Cy"), ("", "", "Al-Bea Bea-Cy")):
        saved = [(f"><f>{f}</f><v/>", f' t="str"><f>{f}</f><v>{v}</v>') for f, v in (("A2", first), ("B3", second))]
        assert contacts(workbook(data=rows, replace=saved)) == expected
    derived = workbook(data=[["from", "to", "note"], ["Al", "Bea", "=A2"]])
    assert contacts(derived) == "Al-Bea"
    assert "no saved values, as in C2" in said(derived)
