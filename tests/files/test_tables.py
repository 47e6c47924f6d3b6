import csv
import io
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from twin.errors import InputError
from twin.files.tables import read_table


@pytest.fixture
def table(tmp_path):
    def make(text, expect=(), encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(encoding))
        return read_table(path, expect)

    return make


@pytest.mark.parametrize("expect", [(), ("node", "count", "volume")])
@pytest.mark.parametrize(
    "text",
    [
        "node,count,volume\n010,1200,0.8\nÅs,3,1.25\n",
        "node;count;volume\r\n010;1200;0,8\r\nÅs;3;1,25\r\n",
        "node;count;volume\n010;1.200;0,8\nÅs;3;1,25",
        "node;count;volume\n010;1\u202f200;0,8\nÅs;3;1,25",
        "node;count;volume\n010;1'200;0.8\nÅs;3;1.25",
        'node,count,volume\n010,"1,200",0.8\nÅs,3,1.25',
        'node,count,volume\n010,"1.200","0,8"\nÅs,3,"1,25"',
        "sep=|\nnode|count|volume\n010|1200|0,8\nÅs|3|1,25",
        "node\tcount\tvolume\n010\t1200\t8E-01\nÅs\t3\t1,25E+00",
        "Tanks, north;;\nsurvey;;\n;;\n Node ; COUNT ;Volume (m³);;\n;;\n010;1200;0,8;;\n\nÅs;3;1,25\n;;\n",
        '"node", "count", "volume"\n="010", 1200 , 0.8\n"Ås", "3", "1.25"\n',
        "# exported\nnode,count,volume\n,-,m3\n010,1200,0.8\nnode,count,volume\nÅs,3,1.25\n",
    ],
)
def test_every_way_to_save_a_table_reads_the_same(table, text, expect):
    opened = table(text, expect)
    node, count, volume = opened.require("node", "count", "volume")
    columns = opened.read([count, volume], [node])
    assert columns.problems == []
    assert columns.texts[node] == ["010", "Ås"]
    assert columns.numbers[count].tolist() == [1200, 3]
    assert columns.numbers[volume].tolist() == [0.8, 1.25]


def test_rows_keep_their_lines(table):
    columns = table('sep=,\ntitle\n\na,b\n1,"two\nlines"\n\n2,x\n').read([0], [1])
    assert columns.lines.tolist() == [5, 8]
    assert columns.texts[1] == ["two\nlines", "x"]


@pytest.mark.parametrize(
    "text", ["a;b\n1;1.200\n", 'a,b\n1,"1,200"\n', "a\tb\n1\t1,200\n", "a;b\n1;1,200\n2;1.5\n3;1,5\n"]
)
def test_a_number_that_could_be_either_is_refused(table, text):
    with pytest.raises(InputError, match=r"table.csv:2: 'b' is 1.200.*decimals or thousands"):
        table(text).read([0, 1])


def test_a_stated_decimal_mark_settles_it(table):
    opened = table("a;b\n1;1.200\n")
    assert opened.read([1], decimal=".").numbers[1] == [1.2]
    assert opened.read([1], decimal=",").numbers[1] == [1200]


def test_the_clue_may_come_far_down_the_file(table):
    values = table("a;b\n" + "1;1.200\n" * 60_000 + "1;0,5\n").read([1]).numbers[1]
    assert (values[0], values[-2], values[-1]) == (1200, 1200, 0.5)


def test_bad_cells_and_long_rows_are_listed_by_line(table):
    columns = table("a,b\n1,x\n2,\n3,0,5\n4,inf\n5,1_0\n6\n7,50%\n").read([0, 1])
    assert [problem.line for problem in columns.problems] == [2, 4, 5, 6, 8]
    assert np.isnan(columns.numbers[1]).all()


def test_percentages_are_read_where_asked_for(table):
    assert table("a;b\n1;12,5 %\n2;0,5").read([1], percent=[1]).numbers[1].tolist() == [0.125, 0.5]


def test_one_column_with_decimal_commas(table):
    assert table("flow\n1,5\n2,25\n").read([0]).numbers[0].tolist() == [1.5, 2.25]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n \n", "empty"),
        ('a,b\n1,"x\n2,y\n', ":2: A quote opens"),
        ("b,c\n1,2\n", "no column 'a'"),
        ("a,a\n1,2\n", "both headed 'a'"),
    ],
)
def test_a_broken_table_names_the_cause(table, text, message):
    def read():
        opened = table(text, ["a"])
        return opened.read(opened.require("a"))

    with pytest.raises(InputError, match=message):
        read()


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.integers(-(10**8), 10**8), min_size=1, max_size=5),
    st.integers(0, 4),
    st.sampled_from(
        [(",", ".", ","), (";", ",", "."), (";", ",", "\xa0"), (";", ".", "'"), ("\t", ",", ".")]
    ),
    st.booleans(),
)
def test_a_number_is_read_right_or_refused(tmp_path_factory, integers, places, locale, grouped):
    delimiter, decimal, thousands = locale
    values = [integer / 10**places for integer in integers]
    marks = str.maketrans({".": decimal, ",": thousands if grouped else ""})
    text = io.StringIO()
    rows = [("x", f"{value:,.{places}f}".translate(marks)) for value in values]
    csv.writer(text, delimiter=delimiter).writerows([("id", "value"), *rows])
    path = tmp_path_factory.getbasetemp() / "property.csv"
    path.write_text(text.getvalue(), encoding="utf-16", newline="")
    try:
        read = read_table(path).read([1]).numbers[1]
    except InputError:
        assert places == 3 or (places == 0 and grouped)
    else:
        assert all(map(math.isclose, read, values))
        assert len(read) == len(values)
