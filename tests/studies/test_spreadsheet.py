import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from levelwise import JobError
from levelwise.studies.spreadsheet import read_cases

CASES = [{"range": 1500.0, "twist": [-1.25, 2.0]}, {"range": 2500.75, "twist": [0.001, 3.0]}]


def read(folder, content):
    (path := folder / "cases.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_cases(path)


@pytest.mark.parametrize(
    "content",
    [
        "range,twist[0],twist[1]\n1500,-1.25,2\n2500.75,1e-3,3\n",
        "\ufeffrange;twist[1];twist[0]\r\n1.500;2;-1,25\r\n2.500,75;3;1,00E-03\r\n;;\r\n",
        'range,twist[0],twist[1]\n"1,500",−1.25,2\n"2,500.75",.001,3.',
        'range,twist[0],twist[1]\n1500,"-1,25",2\n"2500,75","0,001",3',
        "range\ttwist[0]\ttwist[1]\r\n1\xa0500\t-1,25\t2\r\n2\u202f500,75\t0,001\t3\r\n".encode("utf-16"),
        "sep=|\nrange|twist[0]|twist[1]\n1'500|-1.25|2\n2'500.75|0.001|3\n",
        "Loads, second issue;;\n\nrange ; twist[0] ; twist[1] ;\n1500 ; -1.25 ; 2 ;\n\n2500.75 ; 0.001 ; 3 ;\n",
        ",range,twist[0],twist[1]\n0,1500.0,-1.25,2\n1,2500.75,0.001,3\n",
        "# range,twist[0],twist[1]\n1.5e+03,-1.25e+00,2e+00\n# a remark\n2.50075e+03,1e-03,3e+00\n",
    ],
)
def test_reads_what_spreadsheets_save(tmp_path, content):
    assert read(tmp_path, content) == CASES


@pytest.mark.parametrize(
    ("content", "left_out"),
    [
        ('load,Remarks\n1.5,"gust, from the left"\n2\n', ["Remarks"]),
        ("Lastfall;load;Bemerkung\r\nA;1,5;Böe, von links, 3 s\r\nB;2;\r\n", ["Lastfall", "Bemerkung"]),
        ("Loads of 2024\n\nload\tNotes\n1.5\t2nd try\n2\t7\n", ["Notes"]),
    ],
)
def test_a_column_of_text_is_left_out_with_a_word(tmp_path, content, left_out):
    with pytest.warns(UserWarning, match="is left out") as heard:
        assert read(tmp_path, content) == [{"load": 1.5}, {"load": 2}]
    assert [str(warning.message).split("'")[1] for warning in heard] == left_out


def test_text_under_a_name_of_the_job_is_refused(tmp_path):
    (path := tmp_path / "cases.csv").write_text("load,flap\n1,down\n")
    with pytest.raises(JobError, match="'down' under 'flap'"):
        read_cases(path, {"flap"})


def test_an_empty_cell_leaves_its_value_alone(tmp_path):
    assert read(tmp_path, "a,b\n1,\n,2\n") == [{"a": 1}, {"b": 2}]


def test_one_column_may_have_decimal_commas(tmp_path):
    assert read(tmp_path, "a\n1,5\n2,25\n") == [{"a": 1.5}, {"a": 2.25}]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a;b\n1.500;2\n", "line 2: '1.500' may be 1.5 or 1500"),
        ('a,b\n"1,500",2\n', "line 2: '1,500' may be 1500 or 1.5"),
        ("a;b\n1,5;2\n2.5;3\n", "line 3: '2.5' has another decimal mark than '1,5' in line 2"),
        ("a,b\n1,5,2\n", "line 2: column 3 holds '2', but has no name"),
        ("a,b\n1,2\n3\n", "line 3: it has 1 cells"),
        ("a,b\n1,2\n#N/A,3\n", "line 3: '#N/A' under 'a'"),
        ("a,b\nkm,m\n1,2\n", "line 2: 'km' under 'a'"),
        ("a,b\n5%,2\n", "'5%' under 'a'"),
        ("a,b\n1e999,2\n", "'1e999' under 'a'"),
        ("a,b\n1,12 kg\n2,#REF!\n", "'12 kg' under 'b'"),
        ("a,b\n1,high\n2,low\n3,4\n", "'high' under 'b'"),
        ("a,a\n1,2\n", "'a' is given by two columns"),
        ("a[1],a[2]\n1,2\n", r"no column a\[0\]"),
        ("a[0],a[1]\n1,\n", "some entries of 'a' are empty"),
        ("1,2\n3,4\n", "expected a row of names"),
        ("", "expected a row of names"),
        (b"PK\x03\x04rest", "save its sheet as CSV"),
        ("größe\n1\n".encode("cp1252"), "save the file as UTF-8"),
    ],
)
def test_refuses_with_the_cause(tmp_path, content, cause):
    with pytest.raises(JobError, match=cause):
        read(tmp_path, content)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.text('ab[]01.,;\t"\n #e-', max_size=30))
def test_any_text_gives_cases_or_a_cause(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "cases.csv").write_text(text)
    try:
        assert read_cases(path, tell=print)
    except JobError as error:
        assert "cases.csv, line " in str(error)
