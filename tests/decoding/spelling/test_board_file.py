import pytest

from spdsk.decoding.spelling.board_file import read_board


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "board.txt").write_bytes(text.encode(encoding))
    return read_board(tmp_path / "board.txt")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "AÉ\n,=",
        "A É\r\n\r\n,  = \r\n",
        'A,É\n",",=\n',
        "sep=;\n;A;É;\n;;;\n;,;=;\n",
        "A\tÉ\n,\t=\n",
        "A = 1 3\nÉ=2, 3\n, = 1 4\n= = 2 4",
    ],
)
def test_one_board_in_many_spellings(tmp_path, text, encoding):
    expected = {"A": ["1", "3"], "É": ["2", "3"], ",": ["1", "4"], "=": ["2", "4"]}
    assert read(tmp_path, text, encoding) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n", "It is empty"),
        ("My own board\nA B\nC D", "Row 2 of the board has 2"),
        ("A,B,C\nD,,F", "Row 2 has an empty cell"),
        ("A = 1\nB = 2\nA = 3", "a new symbol"),
        ("PK\3\4\0\0" + "x" * 40, "not a short text"),
    ],
)
def test_what_is_no_board_is_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=rf"board\.txt: .*{message}"):
        read(tmp_path, text)
