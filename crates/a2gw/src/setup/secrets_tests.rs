use super::secrets::{anonymise, hide, hide_typed, restore};

/// Each secret has "XX" in it, in each form in which TOML can write one.
const WITH_SECRETS: &str = r#"
webhook = { url = "https://hooks.example/XX", token = 'XX', ca_file = "ca.pem" }
sparkplug = { username = "me", password =
  "XX" }
http.hosts = [
  "a", #	pin	= XX
]
influx.token = """
XX"""

[MQTT]
url = "mqtt://broker"
"Password" = "X\u0058 XX # not a comment"   # the broker's
# password = "XX, the old one"
password_file = "mqtt.txt"

[ports.modem]
pin = 1234

[notify.owner]
url = "https://ntfy.example/XX"
to = ["a@example.com", "b@example.com"]

[tokens.hmi]
sha256 = "XX"
role = "read"

[devices.plc.tags]
pin = "I1"   # see https://example.com/manual
key_ok = { address = "K1", label = "password = none" }
"#;

#[test]
fn every_secret_is_hidden_and_all_else_is_shown() {
    let hidden = hide(WITH_SECRETS);
    assert!(!hidden.contains("XX") && !hidden.contains("1234"), "{hidden}");
    for line in [
        r#"webhook = { url = "(secret)", token = "(secret)", ca_file = "ca.pem" }"#,
        r#"url = "mqtt://broker""#,
        r#""Password" = "(secret)"   # the broker's"#,
        r#"# password = "(secret 2)""#,
        r#"password_file = "mqtt.txt""#,
        r#"role = "read""#,
        r#"pin = "I1"   # see https://example.com/manual"#,
        r#"key_ok = { address = "K1", label = "password = none" }"#,
    ] {
        assert!(hidden.lines().any(|shown| shown == line), "{line}\n{hidden}");
    }
    assert_eq!(restore(&hidden, WITH_SECRETS).unwrap(), WITH_SECRETS);
}

#[test]
fn a_file_with_a_mistake_shows_no_secret_either() {
    for text in [
        "[mqtt]\npassword = XX#XX XX\n",
        "[mqtt]\npassword = \"XX\n",
        "[mqtt]\npassword =\nXX\n",
        "[mqtt]\npassword = \"XX\nXX\"\n",
        "[mqtt]\npassword: XX\n",
        "[mqtt]\npasword = \"XX\"\n",
        "[mqtt]\npassword = [\"XX\"]\n",
        "[mqtt]\npassword = “XX”\n",
        "[mqtt]\nurl = \"mqtt://me:XX@broker\"\n",
        "[mqtt]\nusername = \"me\" password = \"XX\"\n",
        "[mqtt]\nprefix = \"\"\"a\npassword = \"XX\"\n",
        "[mqtt\npassword = \"XX\"\n",
        "[webhook]\nurl_file = \"https://hooks.example/XX\"\n",
        "[http]\nkey_file = \"-----BEGIN PRIVATE KEY-----XX\"\n",
        "[devices.plc.tags]\nflow = { address = \"AI1\"\n[mqtt]\npassword = \"XX\"\n",
        "[tokens]\nhmi = \"XX\"\n",
    ] {
        assert!(!hide(text).contains("XX"), "{}", hide(text));
    }
}

#[test]
fn a_secret_comes_back_only_under_its_own_key() {
    let stored = "[notify.a]\ntoken = \"XX\"\n";
    let reformatted = "notify = { 'a' = { token = '(secret)' } }";
    assert_eq!(restore(reformatted, stored).unwrap(), "notify = { 'a' = { token = \"XX\" } }");
    for (edited, key) in [
        ("[notify.A]\ntoken = \"(secret)\"", "notify.A.token"),
        ("[notify.a]\nsite = \"(secret)\"", "notify.a.site"),
        ("[devices.d.tags]\nt = { label = \"(secret)\" }", "devices.d.tags.t.label"),
    ] {
        assert_eq!(restore(edited, stored).unwrap_err().key, key);
    }
    for edited in
        ["[notify.a]\n# token = \"(secret)\"", "[notify.a]\nsite = '''\ntoken = \"(secret)\"'''"]
    {
        assert_eq!(restore(edited, stored).unwrap(), edited);
    }
    let commented_out = "[mqtt]\n# password = \"XX\"\n";
    assert!(restore("[mqtt]\npassword = \"(secret)\"\n", commented_out).is_err());
    assert!(restore("[mqtt]\npassword = \"(secret)\"\n", "[mqtt]\npassword = '''XX\n").is_err());
}

#[test]
fn a_typed_secret_is_told_from_a_stored_one() {
    let edited = "mqtt.password = \"XX\"\ninflux.token = \"(secret)\"\n";
    assert_eq!(
        hide_typed(edited),
        "mqtt.password = \"(new secret)\"\ninflux.token = \"(secret)\"\n"
    );
}

#[test]
fn a_stranger_gets_no_comment_and_no_ones_address() {
    let text = anonymise(WITH_SECRETS);
    assert!(!text.contains(['#', '@']) && !text.contains("XX"), "{text}");
    assert!(text.contains("to = \"(private)\"") && text.contains("pin = \"I1\""), "{text}");
}

#[test]
fn only_the_placeholder_itself_brings_a_secret_back() {
    let stored = "[devices.d]\npassword = \"XX\"\n";
    for value in [r#""'(secret)'""#, r#"'"(secret)"'"#, r#"["(secret)"]"#] {
        assert!(
            !restore(&format!("[devices.d]\npassword = {value}"), stored).unwrap().contains("XX")
        );
    }
    let disguised = "devices.d = { tags\n= { password = { label\n= \"(secret)\" } } }";
    assert_eq!(restore(disguised, stored).unwrap_err().key, "devices.d.tags.password.label");
}

#[test]
fn a_comment_keeps_its_text_wherever_it_moves_unless_it_would_then_be_shown() {
    let stored = "[a]\n# URL: XX1\n[b]\n# URL: XX2\n";
    let moved = hide(stored).replace("[a]\n# URL: \"(secret 1)\"\n[b]", "[c]");
    assert_eq!(restore(&moved, stored).unwrap(), "[c]\n# URL: XX2\n");
    assert!(!restore(&moved.replace("URL", "See"), stored).unwrap().contains("XX"));
}

#[test]
fn the_secrets_of_a_broken_file_stay_unless_their_table_is_in_doubt() {
    let stored = "[devices.d.tags]\na = { address = \"I1\"\n[mqtt]\npassword = \"XX\"\n";
    let repair = |text: &str| text.replace("\"I1\"", "\"I1\" }");
    assert_eq!(restore(&repair(&hide(stored)), stored).unwrap(), repair(stored));
    let stored = "[mqtt]\n[sparkplug\npassword = \"XX\"\n";
    assert!(restore("[mqtt]\npassword = \"(secret)\"\n", stored).is_err());
}

#[test]
fn odd_texts_are_survived() {
    let deep = format!("a={}", "{a=".repeat(100_000));
    for text in [&deep, &format!("#{}", "=é".repeat(100_000)), &"[".repeat(100_000), "é=\n\u{A0}#"]
    {
        assert_eq!(restore(&hide(text), text).unwrap(), text);
    }
}
