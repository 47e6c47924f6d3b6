import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from twin import InputError
from twin.files.yaml_reader import MOST_BYTES, parse_yaml, read_yaml

SEEDED = settings(derandomize=True, max_examples=150, deadline=None, database=None)
TEXT = st.text(st.characters(codec="utf-8"), max_size=8)
TREES = st.recursive(
    st.none() | TEXT, lambda t: st.lists(t, max_size=3) | st.dictionaries(TEXT, t, max_size=3)
)


def test_scalars_stay_text_and_only_plain_nulls_are_none():
    document = parse_yaml("a: [010, 1.10, NO, 6:30, ~, null, 'null', '']\nnull:\nb: null")
    assert document.value == {
        "a": ["010", "1.10", "NO", "6:30", None, None, "null", ""],
        "null": None,
        "b": None,
    }
    assert document.blanks == {("null",)}


def test_keys_and_items_know_their_lines():
    lines = parse_yaml("# note\na:\n  - x\n\n  - b: 1\n    c: 2").lines
    assert lines == {("a",): 2, ("a", 0): 3, ("a", 1): 5, ("a", 1, "b"): 5, ("a", 1, "c"): 6}


def test_merged_keys_give_way_as_in_other_readers():
    text = "a: &a {x: p, y: q}\nb: &b {y: r, z: s}\nc: {x: t, <<: [*a, *b]}"
    assert parse_yaml(text).value == yaml.safe_load(text)


def test_every_duplicate_key_is_reported():
    assert [p.line for p in parse_yaml("a: 1\nb: {c: 1, c: 2}\n'a': 3").problems] == [2, 3]


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("a:\n\tb: 1", 2, "Indent with spaces"),
        ("a: 1\nb: {c: 1\nd: 2\n", 2, "Close each {"),
        ("a: 1\nb: 'c\nd: 2\n", 2, "Close the quotes"),
        ('a: "C:\\Users\\x.inp"', 1, "Windows path"),
        ('a: "C:\\models\\x.inp"', 1, "Windows path"),
        ("record: [*.pressure]", 1, "Put quotes round"),
        ("a: 1\n  b: 2", 2, "indentation"),
        ("a: 1\nb 2\nc: 3", 2, "colon"),
        ("a: 1\n---\nb: 2", 3, "second YAML document"),
        ("a: !!python/name:os.getcwd ''", 1, "tag"),
        ("a: &a [*a]", 1, "no finished anchor"),
        ("a: 1\nb: \x07", 2, "control character"),
        ("[a]: 1", 1, "plain text"),
        pytest.param("[" * 100_000, 1, "nesting", id="deep"),
        pytest.param(
            "a: &a " + "[" * 30 + "]" * 30 + "\nb: " + "[" * 30 + "*a", 2, "nesting", id="deep alias"
        ),
    ],
)
def test_bad_yaml_names_its_line_and_cure(text, line, words):
    with pytest.raises(InputError, match=words.replace("{", "[{]")) as caught:
        parse_yaml(text, "s.yaml")
    assert caught.value.problems[0].line == line


def test_aliases_count_as_all_that_they_stand_for():
    levels = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12)]
    with pytest.raises(InputError, match="more values than the limit"):
        parse_yaml("\n".join(["a0: &a0 x", *levels]))


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    (tmp_path / "big.yaml").write_bytes(b"#\n" * (MOST_BYTES // 2 + 1))
    with pytest.raises(InputError, match="larger than the limit"):
        read_yaml(tmp_path / "big.yaml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "s.yaml").write_bytes("---\r\na:\r\n\xa0\xa0b: Måløy\r\n---\r\n\x1a".encode(encoding))
    assert read_yaml(tmp_path / "s.yaml").value == {"a": {"b": "Måløy"}}


@SEEDED
@given(TREES, st.booleans())
def test_what_another_writer_wrote_reads_back(tree, flow):
    assert parse_yaml(yaml.safe_dump([tree], default_flow_style=flow)).value == [tree]


@SEEDED
@given(st.text("ab1 \n\t:-[]{},&*!|>'\"#%@?<\\", max_size=25))
def test_any_text_is_read_or_refused_at_one_of_its_lines(text):
    try:
        lines = list(parse_yaml(text).lines.values())
    except InputError as error:
        lines = [problem.line for problem in error.problems]
    assert all(1 <= line <= text.count("\n") + 2 for line in lines)
