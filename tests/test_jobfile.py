"""Job files, as people write and save them."""

import codecs
import json
import math
import random

import jsonschema_rs
import pytest
import yaml

from levelwise import JobError
from levelwise.jobfile import parse_document, read_document
from levelwise.jobfile.model import json_schema, read_job
from levelwise_app.demo import wing
from tests.support.processes import ROOT

JOB = {
    "name": "aile à 翼",
    "variables": {"épaisseur": {"start": [5, 2.5], "lower": -math.inf, "upper": 1000}},
    "disciplines": ["beam"],
    "options": {"feasibility_tolerance": 1e-6, "check_derivatives": True},
}
TEXTS = {
    "json": json.dumps(JOB, indent=2, ensure_ascii=False),
    "yaml": """\
name: aile à 翼
variables:
  épaisseur: {start: [5, 2.5], lower: -.inf, upper: 1E3}  # mm
disciplines: [beam]
options:
  feasibility_tolerance: 1e-6
  check_derivatives: true
""",
    "toml": """\
name = "aile à 翼"
disciplines = ["beam"]
[variables]
"épaisseur" = {start = [5, 2.5], lower = -inf, upper = 1_000}
[options]
feasibility_tolerance = 1e-6
check_derivatives = true
""",
}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_the_same_job(kind, line_end):
    text = TEXTS[kind].replace("\n", line_end)
    for data in [*map(text.encode, ENCODINGS), codecs.BOM_UTF16_BE + text.encode("utf-16-be")]:
        for name in (f"job.{kind}", f"JOB.{kind.upper()}", "job.txt"):
            assert parse_document(data, name) == JOB


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("1e-6", 1e-6),
        ("-1.5E3", -1500),
        ("+.5", 0.5),
        ("5.", 5),
        (".Inf", math.inf),
        ("010", 10),
        ("12_000", 12000),
        ("~", None),
        ("'1e-6'", "1e-6"),
        ("!!str 12", "12"),
        ("1:30", "1:30"),
        ("NO", "NO"),
        ("2026-01-02", "2026-01-02"),
        ("{on: 1, y: 2, 3: 4}", {"on": 1, "y": 2, "3": 4}),
        ("[&b {lower: 0, upper: 1}, {upper: 2, <<: *b}]", [{"lower": 0, "upper": 1}, {"lower": 0, "upper": 2}]),
    ],
)
def test_yaml_values(written, meant):
    assert parse_document(f"value: {written}".encode(), "job.yml") == {"value": meant}


def test_random_documents_survive_being_written_and_read():
    rng = random.Random(1)

    def value(depth):
        words = ["a", 'q"{', "}:", "é\\", "x y", "true", "#", "- 1", ""]
        if depth and rng.random() < 0.7:
            return rng.choice([list, lambda parts: dict(zip(rng.sample(words, 3), parts, strict=True))])(
                [value(depth - 1) for _ in range(3)]
            )
        return rng.choice([None, True, rng.randint(-99, 99), rng.gauss() * 10 ** rng.randint(-30, 30), *words])

    for _ in range(100):
        document = {"root": value(3)}
        assert parse_document(json.dumps(document).encode(), "a.json") == document
        assert parse_document(yaml.safe_dump(document).encode(), "a.yaml") == document


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.json", b'{"a": {"b": 1},\n "b": "\\"a\\":",\n "\\u0061": 3}', "a.json, line 3: duplicate key 'a'"),
        ("a.yaml", b"v:\n  x: 1\n  'x': 2\n", "a.yaml, line 3: duplicate key 'x'"),
        ("a.toml", b"a = 1\r\nb = 2\r\na = 3\r\n", "a.toml, line 3: duplicate key"),
        ("a.toml", b"[a]\n[b]\n[a]\n", "line 3: cannot declare"),
        ("a.toml", b"a = 1\nb = [1,\n", "line 2: invalid value"),
        ("a.json", b'{"a": 1,\n\n}', "line 1: JSON allows no comma"),
        ("a.json", b'{\n// why\n"a": 1}', "line 2: a comment"),
        ("a.json", "{\n“a”: 1}".encode(), "line 2 has '“' .U.201C., which may stand for '\"'"),
        ("a.yaml", "a:\xa01\nb: 2".encode(), "line 1 has .* .U.00A0."),
        ("a.yaml", b"a:\n\tb: 1", "line 2: found a tab"),
        ("a.yaml", "a: 1\r\nb: é".encode("cp1252"), "line 2: byte 0xE9 is not valid UTF-8; save the file as UTF-8"),
        ("a.yaml", "a: 1\nb: 2".encode("utf-16")[:-1], "line 2: .* not valid UTF-16"),
        ("a.yaml", b"a: 1\nb: \x1b", "line 2: character U.001B"),
        ("a.yaml", b"a: 1\n---\na: 2", "line 2: .*single document"),
        ("a.yaml", b"a: !!python/name:math.pi", "line 1: the tag .* is not supported"),
        ("a.yaml", b"a: &a [*a]", "holds itself"),
        ("a.yaml", b"[1, 2]: 3", "a key must be a name"),
        ("a.yaml", b"- 1", "expected keys with values"),
        ("a.json", b"[" * 100_000, "nested too deeply"),
        ("a.json", b'{"a": ' + b"9" * 5000 + b"}", "a.json: Exceeds the limit"),
        ("a.toml", codecs.BOM_UTF8 + b" \n", "a.toml: the file is empty"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_fault_is_named_with_its_line(name, data, words):
    with pytest.raises(JobError, match=words):
        parse_document(data, name)


def test_aliases_cannot_blow_a_document_up(monkeypatch):
    monkeypatch.setattr("levelwise.jobfile.yaml_reader.MOST_ALIASED_VALUES", 1000)
    lines = ["a0: &a0 [1, 1]", *(f"a{k}: &a{k} [*a{k - 1}, *a{k - 1}]" for k in range(1, 60))]
    with pytest.raises(JobError, match="aliases make the document too large"):
        parse_document("\n".join(lines).encode(), "a.yaml")


def test_a_missing_file_and_a_wrong_job_name_the_file(tmp_path):
    with pytest.raises(JobError, match=r"job\.yaml: No such file"):
        read_job(tmp_path / "job.yaml")
    (tmp_path / "job.yaml").write_text("disciplines: [a]\nregistr: {a: 'http://127.0.0.1:1'}")
    with pytest.raises(JobError, match=r"job\.yaml: unknown key 'registr'; did you mean 'register'"):
        read_job(tmp_path / "job.yaml")


def test_register_takes_urls_and_whole_registrations_and_is_not_posted():
    register = {"a": "http://127.0.0.1:1", "b": {"url": "http://127.0.0.1:2", "timeout": 5}}
    job = read_job({"$schema": "job.schema.json", "disciplines": ["a", {"use": "b", "as": "c"}], "register": register})
    assert [entry.document() for entry in job.registrations.values()] == [
        {"name": "a", "url": "http://127.0.0.1:1"},
        {"name": "b", "url": "http://127.0.0.1:2", "timeout": 5},
    ]
    assert job.job_document() == {"disciplines": [{"use": "a"}, {"use": "b", "as": "c"}]}
    with pytest.raises(JobError, match=r"register\.aeor: 'aeor' is not under disciplines, which has 'aero'"):
        read_job({"disciplines": ["aero"], "register": {"aeor": "http://127.0.0.1:1"}})


def test_the_published_schema_is_current():
    published = read_document(ROOT / "docs/job.schema.json")
    assert published == json_schema(), "run: levelwise schema > docs/job.schema.json"


def test_the_schema_takes_the_examples_and_refuses_mistakes():
    schema, sellar = jsonschema_rs.validator_for(json_schema()), read_document(ROOT / "examples/sellar.yaml")
    for job in (sellar, wing.job, sellar | {"register": {"sellar1": {"url": "http://127.0.0.1:1", "timeout": 9}}}):
        schema.validate(job)
    for mistake in ({"objectve": {}}, {"method": "newton"}, {"register": {"a": {}}}, {"options": {"max_calls": "9"}}):
        assert not schema.is_valid(sellar | mistake)


DOTS = ".".join("a" * 40)


@pytest.mark.parametrize("text", [f'x = "{DOTS}"', f"'{DOTS}' = 1", f'x = """\n"{DOTS} = 1"""', f"x = 1 # {DOTS}"])
def test_dots_in_texts_and_comments_are_no_levels(text):
    assert len(parse_document(text.encode(), "job.toml")) == 1


@pytest.mark.parametrize("text", [f"{DOTS} = 1", f"[{DOTS}]", f"x = {{{DOTS} = 1}}", "'a' . " * 40 + '"=" = 1'])
def test_a_toml_key_of_many_levels_is_refused_wherever_it_stands(text):
    with pytest.raises(JobError, match="line 2: a key is nested deeper"):
        parse_document(f"name = 'a'\n{text}".encode(), "job.toml")
