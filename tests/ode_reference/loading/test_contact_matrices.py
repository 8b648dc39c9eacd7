"""A survey's contact matrix, in the forms that such files take. The numbers here are made up."""

import datetime

import numpy as np
import openpyxl
import pytest
from scipy.integrate import odeint

import experiments
import ode_reference as ode
from experiments.showing.describe import describe
from ode_reference import InputError
from ode_reference.description.group_remarks import group_remarks
from ode_reference.errors import held_notes
from ode_reference.loading.contact_files import with_contacts_read

pytestmark = pytest.mark.filterwarnings("ignore::ode_reference.Note")

C = np.array([[2.5, 1.0, 4.0], [0.5, 6.0, 3.5], [0.25, 0.5, 8.0]])
SIZES = np.array([0.1, 0.2, 0.7])
SHARES = {"0-4": 0.1, "5-9": 0.2, "10+": 0.7}
SIR = """
t_end = 40
time_unit = "day"
infected = ["I"]
initial = { S = 9900, I = 100, R = 0 }
parameters = { beta = 0.05, gamma = 0.25, open = 1 }
flow = [{ from = "S", to = "I", rate = "beta*S*I/N" }, { from = "I", to = "R", per_person = "gamma" }]
[groups.age]
shares = { "0-4" = 0.1, "5-9" = 0.2, "10+" = 0.7 }
"""


def square(across=None, down=None, matrix=C, corner="", separator=","):
    rows = [[*down[k : k + 1], *row] if down else row for k, row in enumerate(matrix.tolist())]
    heading = [[corner] * bool(down and corner is not None) + list(across)] if across else []
    return "".join(separator.join(map(str, row)) + "\n" for row in heading + rows)


def long(heading, row, names=tuple(SHARES)):
    return heading + "".join("\n" + row.format(names[a], names[b], n, 2 * n) for (a, b), n in np.ndenumerate(C))


@pytest.fixture
def read(tmp_path):
    """The mean contacts with the participants in the rows, and the notes."""

    def run(text, shares=SHARES, **keys):
        if text is not None:
            (tmp_path / "m.csv").write_text(text, "utf-8")
        with held_notes() as notes:
            table = {"shares": shares, "contacts": {"file": "m.csv"} | keys}
            (own,) = with_contacts_read({"groups": {"age": table}}, tmp_path)["groups"]["age"]["contacts"]
        values = np.array([list(row.values()) for row in own["values"].values()])
        return (values.T if own["participants"] == "columns" else values).tolist(), notes

    return run


@pytest.fixture
def model(tmp_path):
    def load(keys, text=SIR, **files):
        for name, matrix in files.items():
            (tmp_path / f"{name}.csv").write_text(square(SHARES, list(SHARES), matrix))
        (tmp_path / "model.toml").write_text(text + keys)
        return ode.load_model(tmp_path / "model.toml")

    return load


SPELLINGS = [
    '"[0,5)" "[5,10)" "10+"',
    "[0,5) [5,10) [10,120)",
    "00_04 05_09 10_plus",
    "X0.4 X5.9 X10.",
    "matrix..0.5. matrix..5.10. matrix.10.",
    "under5 5to9 >=10",
    "0–4 5–9 >9",
    "0 5 10",
    "0 5 10+",
    "0-4 05-Sep 10+",
    "0-4 9-May Oct-14",
    "0-4 5/9/2020 01/10/2014",
    "0-4 2020-05-09 41913",
]


@pytest.mark.parametrize("names", [own.split() for own in SPELLINGS], ids=SPELLINGS)
def test_age_bands_are_known_in_any_spelling(read, names):
    backwards = dict(reversed(SHARES.items()))
    for text in (square(names), square(None, names), square(names, names, corner="age")):
        assert read(text, backwards) == (C[::-1, ::-1].tolist(), [])


@pytest.mark.parametrize(
    "text",
    [
        square(["10+", "0-4", "5-9"], ["5-9", "10+", "0-4"], C[[1, 2, 0]][:, [2, 0, 1]]),
        square(SHARES, ['"1"', '"2"', '"3"'], corner='""'),
        square(SHARES, list(SHARES), corner=None, separator=" "),
        square(SHARES, list(SHARES), separator=";").replace(".", ","),
        "Table S8,,,\nWave,2,,\n\n" + square(SHARES, list(SHARES)) + "Source:,a survey\n",
        ",age of participant\n" + square(SHARES, list(SHARES), C.T, corner="age of contact"),
        square([*SHARES, "Total"], [*SHARES, "Total"], np.pad(C, (0, 1), constant_values=9.5)),
        "10+,5-9,0-4,age\n4,1,2.5,0-4\n3.5,6,0.5,5-9\n8,0.5,0.25,10+\n",
        square(SHARES, list(SHARES), corner="age").replace("\n", "\nyears,a day,a day,a day\n", 1),
        long("age_contactor,age_cotactee,mean_number_of_contacts", "{0},{1},{2}"),
        long("contact.age.group,age.group,contacts", "{1},{0},{2}", ["[0,5)", "[5,10)", "10+"]),
        long("m,cnt_age,part_age,year", "{2},{1},{0},2020", [0, 5, 10]),
    ],
)
def test_layouts(read, text):
    assert read(text) == (C.tolist(), [])


@pytest.mark.parametrize(
    "text", [square(), square(["X1", "X2", "X3"]), square("012", "012"), square(["infant", "child", "adult"])]
)
def test_without_comparable_names_the_order_decides_with_a_note(read, text):
    values, (note,) = read(text, dict(reversed(SHARES.items())))
    assert values == C[::-1, ::-1].tolist()
    assert "taken in order: 0-4" in note


def test_names_that_only_count_are_still_matched(read):
    text = square(["town2", "town1", "town3"], ["town1", "town2", "town3"], C[:, [1, 0, 2]])
    assert read(text, {"town3": 0.5, "town2": 0.25, "town1": 0.25}) == (C[::-1, ::-1].tolist(), [])


def test_one_matrix_is_chosen_among_several(read):
    stacked = "land,place,age," + square(SHARES).partition("\n")[0] + "\n"
    for land, place, factor in (("BE", "home", 1), ("BE", "work", 2), ("FI", "home", 5)):
        stacked += square(None, [f"{land},{place},{name}" for name in SHARES], factor * C)
    assert read(stacked, where={"land": "be", "place": ["home", "work"]})[0] == (3 * C).tolist()
    with pytest.raises(InputError, match="a matrix for each place: home, work"):
        read(stacked, where={"land": "BE"})
    with pytest.raises(InputError, match=r"say with `column`.*mean, upper"):
        read(long("a,b,mean,upper", "{0},{1},{2},{3}"))
    assert read(None, column="upper", participants="b") == ((2 * C.T).tolist(), [])


def test_a_workbook_with_a_sheet_for_each_country(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me", "Mean contacts by country"])
    for title, factor in (("Niger", 1), ("Nigeria", 2)):
        sheet = book.create_sheet(title)
        for row in [["0-4", datetime.date(2020, 5, 9), datetime.date(2014, 10, 1)], *(factor * C).tolist()]:
            sheet.append(row)
        book.save(tmp_path / f"{factor}.xlsx")
    assert read(None, file="1.xlsx")[0] == C.tolist()
    assert read(None, file="2.xlsx", sheet="nigeria") == ((2 * C).tolist(), [])
    with pytest.raises(InputError, match="say which sheet"):
        read(None, file="2.xlsx")


def test_groups_that_the_model_lacks_are_left_out(read):
    values, (note,) = read(square(SHARES), {"5-9": 0.5, "10+": 0.5})
    assert values == C[1:, 1:].tolist()
    assert note.endswith("carry no infection: 0-4")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (square(["0-9", "10-19", "20+"]), "it has 3 groups: 0-9.*The model has 3: 0-4"),
        (square(["0-4", "5-9", "10-14", "15+"], matrix=np.full((4, 4), 0.5)), "it has 4 groups"),
        (square(["5-9", "other", "10+"]), "it has 3 groups"),
        (square(SHARES, ["a", "b", "c"]), "its rows are a, b, c, but its columns are 0-4"),
        (square(SHARES, matrix=C[:2]), "2 rows and 3 columns"),
        (square(SHARES).replace("6.0", "NA"), "line 3: 'NA' is not a number of contacts"),
        (square().replace("2.5", "NA"), "line 1: 'NA' is not"),
        (square(SHARES).replace("6.0", "-6"), "line 3: '-6' is not"),
        (square(SHARES).replace("8.0", ""), "line 4: a blank"),
        (long("a,b,n", "{0},{1},{2}") + "\n0-4,0-4,1", "lines 2 and 11 are for the same group"),
        (long("a,b,n", "{0},{1},{2}").replace("2.5", "NA"), "line 2: 'NA' is not"),
        (long("a,b,n", "{0},{1},{2}").replace("8.0", ""), "line 10: a blank"),
        (long("a,b,n", "{0},{1},{2}").replace("5-9", "5-8", 1), "line 3: '5-8' is in only one of the two columns"),
        ("nothing\n", "no rows of numbers"),
    ],
)
def test_what_cannot_be_read_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"groups age: m.csv: .*{message}"):
        read(text)


def test_r0_is_that_of_the_next_generation_matrix(model):
    def r0(contacts):
        """A case in group j infects beta N[i] C[i][j] / N[j] / gamma people in group i."""
        return np.linalg.eigvals(0.05 / 0.25 * SIZES[:, None] * contacts / SIZES).real.max()

    assert ode.r0(plain := model('contacts = "m.csv"', m=C)) == pytest.approx(r0(C))
    assert "0-4 has 7.5, 5-9 has 10, 10+ has 8.75" in describe(plain)
    totals = SIZES[:, None] * C
    assert ode.r0(model('contacts = "m.csv"\nbalance = true')) == pytest.approx(
        r0((totals + totals.T) / 2 / SIZES[:, None])
    )
    school = np.diag([1.0, 9, 0])
    both = model('contacts = ["m.csv", { file = "school.csv", weight = "open" }]', school=school)
    assert ode.r0(both.with_parameters(open=0.5)) == pytest.approx(r0(C + school / 2))


def test_each_group_is_infected_by_its_own_row_and_schools_can_close(model):
    def change(y, time):
        s, i = y.reshape(2, 3)
        new = 0.05 * s * ((C * (time < 20)) @ (i / SIZES))
        return np.concatenate([-new, new - 0.25 * i])

    keys = 'contacts = { file = "m.csv", participants = "columns", weight = "open" }\n[[change]]\nat = 20\nset.open = 0'
    keys += '\n[quantities]\nyoungest = "S[0-4]"\noldest = "I[10+]"'
    solved = ode.solve(model(keys, m=C.T), points=3)
    expected = 1e4 * odeint(change, np.outer([0.99, 0.01], SIZES).ravel(), [0, 20, 40], rtol=1e-10, atol=1e-12)
    assert solved[["youngest", "oldest"]].to_numpy() == pytest.approx(expected[:, [0, 5]], rel=1e-5)


def test_the_sizes_show_a_matrix_that_is_the_wrong_way_round(model):
    reciprocal = (C + C.T) * SIZES
    assert group_remarks(model('contacts = "m.csv"', m=reciprocal)) == []
    turned, unbalanced = group_remarks(model('contacts = "m.csv"', m=reciprocal.T))
    assert 'participants = "columns"' in turned
    assert "`balance = true`" in unbalanced
    assert group_remarks(model('contacts = { file = "m.csv", participants = "columns" }')) == []
    (symmetric,) = group_remarks(model('contacts = "m.csv"\nbalance = true', m=C + C.T))
    assert "is symmetric" in symmetric


def test_the_names_may_come_from_the_file(model, tmp_path):
    (tmp_path / "r.csv").write_text(square(["[0,5)", "[5,10)", "[10,120)"]))
    loaded = model('shares = [100, 200, 700]\ncontacts = "r.csv"', SIR.rpartition("shares")[0])
    assert loaded.start == model('contacts = "r.csv"').start


@pytest.mark.parametrize("key", ['mixing = "proportionate"', 'activity = { "0-4" = 2 }'])
def test_contacts_stand_in_for_activity_and_mixing(model, key):
    with pytest.raises(InputError, match="leave those keys out"):
        model(f'contacts = "m.csv"\n{key}', m=C)


@pytest.mark.slow
def test_what_is_saved_does_not_need_the_file(model, tmp_path):
    loaded = model('contacts = { file = "m.csv", participants = "columns", weight = "open" }\nbalance = true', m=C.T)
    seen = ode.solve(loaded, points=9)[1:]
    asked = {"time": "time", "observe": {"I": "I"}, "vary": {"beta": (0.01, 0.2)}, "noise": {"I": "normal:1"}}
    folder = experiments.fit(loaded, seen, **asked, starts=1, replicates=0, rng=1, workers=1).save(tmp_path / "fit")
    (tmp_path / "m.csv").unlink()
    (tmp_path / "model.xml").write_text(ode.to_sbml(loaded), "utf-8")
    for again in (folder / "fitted.toml", experiments.load_results(folder).model, tmp_path / "model.xml"):
        assert ode.r0(again) == pytest.approx(ode.r0(loaded), rel=1e-4)
