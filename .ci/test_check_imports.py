import pytest
from check_imports import find_cycles

CRATE = "mod a;\nmod b;\nmod c;\npub use a::A;\npub use b::B;\n"


def cycles(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return [{str(file.relative_to(folder)) for file in cycle} for cycle in find_cycles(folder)]


@pytest.mark.parametrize(
    "files",
    [
        {"lib.rs": CRATE, "a.rs": "use crate::b::B;", "b.rs": "use super::a::{self, X as Y};"},
        {"lib.rs": CRATE, "a.rs": "use crate::{B, b};", "b.rs": "fn f() { crate::A::new() }"},
        {
            "lib.rs": CRATE,
            "a.rs": "use crate::B;",
            "b.rs": "use crate::c;",
            "c.rs": "use crate::A;",
        },
        {"lib.rs": CRATE, "a/mod.rs": "mod x;\nfn f() { x::g() }", "a/x.rs": "use super::f;"},
        {"a.js": 'import { b } from "./b.js";', "b.js": 'import { a } from "./a.js";'},
        {"a.py": "import b", "b.py": "from a import x"},
    ],
)
def test_a_cycle_is_found(tmp_path, files):
    assert cycles(tmp_path, files) == [files.keys() - {"lib.rs"}]


def test_a_re_export_a_comment_and_a_test_are_no_import(tmp_path):
    b = '// crate::A\nconst S: &str = "crate::A";\n#[cfg(test)]\nmod tests {\nuse crate::A;\n}'
    assert cycles(tmp_path, {"lib.rs": CRATE, "a.rs": "use crate::B;", "b.rs": b}) == []
