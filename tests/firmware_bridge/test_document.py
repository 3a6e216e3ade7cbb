import pytest

from firmware_bridge.document import DocumentError, read_document


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "a.yaml").write_bytes(text.encode(encoding))
        return read_document(tmp_path / "a.yaml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_reads_files_as_windows_saves_them(read, encoding):
    assert read("a:\r\n\xa0\xa0name: K\xfchler\r\n", encoding).section("a").text("name") == "K\xfchler"


@pytest.mark.parametrize(("text", "value"), [("010", 10), ("0x10", 16), ("1e-3", 0.001), ("'-.5'", -0.5)])
def test_numbers_mean_what_an_engineer_means(read, text, value):
    assert read(f"a: {text}").number("a") == value


@pytest.mark.parametrize("text", [".nan", ".inf", "1e999", "true", "1:30", "0,5", "5 s", "[1]", "", "~"])
def test_refuses_what_is_not_a_finite_number(read, text):
    with pytest.raises(DocumentError, match=r"a\.yaml, line 2: loop\.a: "):
        read(f"loop:\n  a: {text}").section("loop").number("a", 1.0)


@pytest.mark.parametrize(
    ("limits", "cure"),
    [({"minimum": 3}, "3 or more"), ({"maximum": 1}, "1 or less"), ({"above": 2}, "above 2")],
)
def test_a_range_error_gives_the_limit(read, limits, cure):
    with pytest.raises(DocumentError, match=cure):
        read("a: 2").number("a", **limits)


def test_getters_and_defaults(read):
    document = read("name: no\non: yes\nn: 3\nremote: [tune, apply]")
    assert (document.text("name"), document.flag("on"), document.integer("n")) == ("no", True, 3)
    assert document.choices("remote", ["tune", "apply"]) == ("tune", "apply")
    assert document.section("mqtt", optional=True).integer("port", 1883) == 1883
    document.finish()


def test_an_unread_key_is_an_error_with_a_suggestion(read):
    document = read("mqtt:\n  prot: 1")
    document.section("mqtt").integer("port", 1883)
    with pytest.raises(DocumentError, match=r"line 2: mqtt\.prot: unknown key\. Did you mean 'port'"):
        document.finish()


def test_a_missing_key_points_at_its_misspelling(read):
    with pytest.raises(DocumentError, match=r"address: missing.*'adress'"):
        read("adress: 1").integer("address")


def test_merged_keys_yield_to_a_mappings_own(read):
    merged = read("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}").section("b")
    assert (merged.number("x"), merged.number("y")) == (1, 3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: 1\na: 2", "line 1: a: given again on line 2"),
        ("a:\n\tb: 1", "line 2: not valid YAML"),
        ("a: 1\n---\nb: 1", "not valid YAML"),
        ("", "holds no settings"),
        ("- 1", "holds no settings"),
        ("a: \0", "not YAML text"),
        ("a: 1\nb: \xb0C", "line 2: not UTF-8"),
        ("&a {<<: *a}", "merges itself"),
        ("[a]: 1", "plain name"),
    ],
)
def test_a_broken_file_names_its_fault(read, text, cause):
    with pytest.raises(DocumentError, match=cause):
        read(text, "latin-1")


def test_a_missing_file(tmp_path):
    with pytest.raises(DocumentError, match="No such file"):
        read_document(tmp_path / "none.yaml")
