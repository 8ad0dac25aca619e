"""`a2gw schema`, as read by the validator jsonschema."""

import json
import re
import tomllib

import pytest
from jsonschema import Draft4Validator, Draft7Validator
from jsonschema.validators import validator_for

from peers import A2GW, ROOT, run, token

FILES = [
    *(file for name in ["config", "deploy", "packaging"] for file in (ROOT / name).rglob("*.toml")),
    ROOT / "crates/a2gw/src/plant/plant.toml",
    ROOT / "crates/a2gw/tests/fixtures/format-1/a2gw.toml",
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = {
    f"{page.name}-{number}": block
    for page in PAGES
    for number, block in enumerate(re.findall(r"```toml\n(.*?)```", page.read_text(), re.S), 1)
}
# A block with no header shows a device's tags, unless it begins with one of these keys.
TABLE_OF_KEY = {"heating": "devices.d.equipment", "resend_from": "influx"}

PORT = '[ports.p]\npath = "tcp://127.0.0.1:1"\n'
DEVICE = PORT + '[devices.d]\nport = "p"\n'
TAGS = DEVICE + "[devices.d.tags]\n"


@pytest.fixture(scope="module")
def schema():
    return json.loads(run(A2GW, "schema").stdout)


def errors(schema, text):
    found = Draft7Validator(schema).iter_errors(tomllib.loads(text))
    return [f"{error.json_path}: {error.message}" for error in found]


def check(folder, text):
    (folder / "a2gw.toml").write_text(f'data_dir = "data"\n{text}')
    return run(A2GW, "check", "--config", folder / "a2gw.toml", check=False)


@pytest.fixture
def has_opcua(tmp_path):
    return check(tmp_path, DEVICE + "[opcua]").returncode == 0


def keys_in(schema):
    """Each key at any depth, with its own schema."""
    if isinstance(schema, dict):
        yield from schema.get("properties", {}).items()
        schema = list(schema.values())
    if isinstance(schema, list):
        for inner in schema:
            yield from keys_in(inner)


def test_it_is_a_schema_of_draft_7(schema):
    assert validator_for(schema) is Draft7Validator
    Draft7Validator.check_schema(schema)


def test_it_keeps_to_the_keywords_of_draft_4_as_taplo_needs(schema):
    newer = set(Draft7Validator.VALIDATORS) - set(Draft4Validator.VALIDATORS)
    assert "const" in newer
    assert [keyword for keyword in newer if f'"{keyword}":' in json.dumps(schema)] == []


def test_every_key_has_a_short_description(schema):
    lengths = [(name, len(key.get("description", ""))) for name, key in keys_in(schema)]
    assert len(lengths) > 200
    assert [name for name, length in lengths if not 0 < length <= 250] == []


def test_no_editor_is_offered_a_null(schema):
    assert not re.search(r'\bnull"?[],}]', json.dumps(schema))


def test_the_samples_and_the_blocks_are_found():
    assert len(FILES) >= 12 and len(BLOCKS) >= 20


@pytest.mark.parametrize("file", FILES, ids=lambda file: str(file.relative_to(ROOT)))
def test_a_sample_is_valid(schema, file):
    assert errors(schema, file.read_text()) == []


@pytest.mark.parametrize("name", BLOCKS)
def test_a_block_of_the_docs_is_valid(schema, name):
    block = BLOCKS[name]
    if not re.search(r"^\[", block, re.M):
        block = f"[{TABLE_OF_KEY.get(block.split()[0], 'devices.d.tags')}]\n{block}"
    assert errors(schema, block) == []


def test_what_the_token_command_prints_is_valid(schema):
    assert errors(schema, token("hmi", "write")[1]) == []


def test_a_key_may_be_left_to_an_environment_variable(schema):
    assert errors(schema, '[tokens.hmi]\nrole = "read"\n[ports.p]\n[sparkplug]') == []


@pytest.mark.parametrize(
    "text",
    [
        DEVICE.replace("[devices", 'baud = "9600"\nparity = "E"\n[devices'),
        DEVICE + 'model = "AL2-14MR-D"\nstation = "3"',
        TAGS + 't = { address = "CW1", scale = "0.1", min = "-5", writable = "true" }',
        TAGS + 't = { address = "CW1", states = "0=off|1=auto" }',
        TAGS + 't = { address = "CW1", states = { -1 = "back", 1 = "forth" } }',
        TAGS + 't = { address = "I1", alarm = "true", home_assistant = "false" }',
        TAGS + 't = { address = "CW1", home_assistant = { state_class = "total_increasing" } }',
        TAGS + 't = { action = [{ CW1 = { repeat = "monthly", day = 1, at = "08:35", '
        "state = true } }] }",
        DEVICE + '[mqtt]\nprotocol = "3.1.1"\nqos = 0',
        DEVICE + '[notify.n]\nservice = "telegram"\ntoken = "1:a"\nchat_id = -100',
        DEVICE + '[notify.n]\nservice = "email"\nurl = "smtp://127.0.0.1"\n'
        'from = "a@example.com"\nto = "b@example.com"',
    ],
    ids=lambda text: text.splitlines()[-1],
)
def test_another_form_that_the_gateway_takes_is_valid(schema, tmp_path, text):
    checked = check(tmp_path, text)
    assert checked.returncode == 0, checked.stderr
    assert errors(schema, text) == []


# Each is a table, a line that is right in it, and a part of that line with its wrong replacement.
MISTAKES = [
    # Keys
    ("", 'data_dir = "x"', "data_dir", "datadir"),
    ("http", 'listen = "127.0.0.1:1"', "listen", "lisen"),
    ("tokens.t", 'role = "read"', "role", "roll"),
    ("ports.p", "baud = 9600", "baud", "baudrate"),
    ("ports.p", 'waiting_time = "10ms"', "waiting", "wait"),
    ("ports.p", "daily_limit = 5", "daily", "day"),
    ("devices.d", 'clock_sync = "30s"', "sync", "snyc"),
    ("devices.d", 'phone = "+491"', "phone", "fone"),
    ("devices.d.frames.f", 'segments = [{ array = "in", size = 4 }]', "size", "length"),
    ("devices.d.frames.f", 'bcc = { type = "hex", rule = "xor" }', "rule", "rules"),
    ("devices.d.tags", 't = { address = "CW1", scale = 2 }', "scale", "scael"),
    ("devices.d.tags.t", "alarm = { high = 1 }", "high", "hihg"),
    ("devices.d.tags.t", 'total = { on_time = "b" }', "on_time", "ontime"),
    ("devices.d.tags.t", 'home_assistant = { icon = "mdi:pump" }', "icon", "ikon"),
    ("devices.d.tags.t", 'states = { 0 = "off" }', "0", "zero"),
    ("devices.d.equipment", "e = { shift = 16 }", "shift", "offset"),
    ("templates.s.tags", 't = { address = "CB1" }', "address", "adress"),
    ("templates.s", 'kind = "fan"', "kind", "type"),
    ("modbus", "read_only = true", "read_only", "readonly"),
    ("share.p", 'allow = ["10.0.0.1"]', "allow", "allowed"),
    ("mqtt", 'username = "u"', "username", "user"),
    ("sparkplug", 'group = "g"', "group", "group_id"),
    ("history", 'max_age = "1d"', "max_age", "age"),
    ("influx", 'bucket = "b"', "bucket", "buckets"),
    ("webhook", 'url_file = "u"', "url_file", "urlfile"),
    ("notify.n", 'remind = "1h"', "remind", "reminder"),
    # Names
    ("devices.d.tags", '"a_b" = "I1"', "_", " "),
    ("ports", '"a-b" = {}', "-", "/"),
    # Types
    ("ports.p", "baud = 9600", "9600", '"fast"'),
    ("ports.p", "baud = 9600", "9600", "96.5"),
    ("devices.d", 'poll = "5s"', '"5s"', "5"),
    ("devices.d.tags", 't = "I1"', '"I1"', "1"),
    ("devices.d.tags.t", "scale = 0.1", "0.1", '"0,1"'),
    ("devices.d.tags.t", "writable = true", "true", '"maybe"'),
    ("devices.d.tags.t", "alarm = true", "true", "80"),
    ("devices.d.tags.t", 'action = [{ CB1 = true }, "1s"]', '"1s"', "1"),
    ("notify.n", "chat_id = 1", "1", "true"),
    # Choices
    ("tokens.t", 'role = "read"', "read", "reader"),
    ("ports.p", 'driver = "f2-232gf"', "-232gf", ""),
    ("ports.p", 'parity = "odd"', "odd", "mark"),
    ("ports.p", "data_bits = 7", "7", "9"),
    ("ports.p", 'role = "slave"', "slave", "server"),
    ("devices.d.tags.t", 'type = "word"', "word", "int"),
    ("devices.d.tags.t.alarm", 'priority = "high"', "high", "urgent"),
    ("devices.d.tags.t.home_assistant", 'device_class = "door"', "door", "dor"),
    ("devices.d.equipment.e", 'kind = "cover"', "cover", "shutter"),
    ("modbus", 'word_order = "low_first"', "low_first", "little"),
    ("mqtt", "qos = 2", "2", "3"),
    ("notify.n", 'service = "ntfy"', "ntfy", "sms"),
]


@pytest.mark.parametrize(("table", "line", "right", "wrong"), MISTAKES)
def test_a_mistake_is_flagged(schema, table, line, right, wrong):
    header = f"[{table}]\n" if table else ""
    assert errors(schema, header + line) == []
    assert errors(schema, header + line.replace(right, wrong)) != []


def test_opcua_has_its_keys_if_the_build_has_it_and_else_takes_any(schema, has_opcua):
    assert errors(schema, '[opcua]\nlisten = "127.0.0.1:4840"\nanonymous = "read"') == []
    assert bool(errors(schema, '[opcua]\nlisen = "127.0.0.1:4840"')) == has_opcua


def documented_keys():
    """The keys in the docs' tables, each with its cell in the column Default, if there is one."""
    for page in PAGES:
        for head, body in re.findall(r"^(\| Key\b.*)\n.*\n((?:\|.*\n)+)", page.read_text(), re.M):
            for row in body.splitlines():
                names, default = row.split(" | ")[:2]
                for name in re.findall(r"`(\w+)`", names):
                    yield name, default if "Default" in head else ""


def test_every_documented_key_is_there(schema, has_opcua):
    documented = {name for name, _ in documented_keys()}
    assert len(documented) > 100
    missing = documented - {name for name, _ in keys_in(schema)}
    assert missing == (set() if has_opcua else {"host"})


def test_the_defaults_are_those_of_the_docs(schema):
    documented = {}
    for name, cell in documented_keys():
        documented.setdefault(name, []).extend(re.findall(r"`([^`]+)`", cell))
    defaults = [
        (name, json.dumps(key["default"]))
        for name, key in keys_in(schema)
        if "default" in key and documented.get(name)
    ]
    assert len(defaults) > 40
    assert [(name, value) for name, value in defaults if value not in documented[name]] == []
