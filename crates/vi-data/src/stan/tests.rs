use proptest::prelude::*;

use super::StanData;
use crate::Result;
use crate::testing::*;

fn data(text: &str) -> Result<StanData> {
    StanData::read(&source(text))
}

#[test]
fn json_and_dumps_read_alike() {
    let json = r#"{"N": 2, "k": [3, 2, 1], "A": [[[1, 7], [3, 9], [5, 11]], [[2, 8], [4, 10], [6, 12]]],
        "odd": ["Inf", -Infinity, true], "none": []}"#;
    let dump = "# made by hand\nN <- 2L\n\"k\" <-\n3:1\nA <- structure(1:12, .Dim = c(2, 3, 2))\n\
        odd <- c(Inf, -Inf, TRUE); none <- integer(0)\n";
    let (json, dump) = (data(json).unwrap(), data(dump).unwrap());
    assert!(json.names().eq(dump.names()));
    for name in json.names() {
        assert_eq!(json.shape(name).unwrap(), dump.shape(name).unwrap(), "{name}");
        assert_eq!(json.values(name).unwrap(), dump.values(name).unwrap(), "{name}");
    }
    assert_eq!(dump.values("odd").unwrap(), [f64::INFINITY, f64::NEG_INFINITY, 1.0]);
    assert_refused(dump.scalar("k"), &["shape [3]", "not a scalar"]);
    assert_refused(dump.matrix("A"), &["not a matrix"]);
    assert_refused(dump.values("od"), &["did you mean `odd`?"]);
}

#[test]
fn malformed_data_is_refused_with_its_place() {
    assert_refused(
        data("{\"x\": [[1, 2],\n [3]]}"),
        &["line 2", "character 2", "differ in length"],
    );
    assert_refused(data("{\"x\": [1, 2"), &["the file ends"]);
    assert_refused(data("{\"x\": 1, \"x\": 2}"), &["`x` twice"]);
    assert_refused(data("[{\"x\": 1}]"), &["is a list"]);
    assert_refused(data("x <- structure(1:5, .Dim = c(2, 3))"), &["do not fit its 5 values"]);
    assert_refused(data("x <- list(1)"), &["write.csv"]);
}

#[test]
fn limits_are_enforced() {
    assert_refused(data(&format!("{{\"x\": {}", "[".repeat(100_000))), &["limit of 16"]);
    assert_refused(data("x <- 1:1e15"), &["limit of 10000000"]);
}

const TOKENS: &[&str] = &[
    "{",
    "}",
    "[",
    "]",
    "\"a\":",
    "\"",
    "\\",
    ",",
    "1",
    "0",
    "-",
    ":",
    " ",
    "\n",
    "NA",
    "é",
    "b <-",
    "c(",
    ")",
    "structure(",
    ",.Dim=",
    "integer(",
    "#",
];

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn no_text_causes_a_panic(start in r#"\{"x":|x <-|x <- structure\("#, rest in jumble(TOKENS)) {
        let text = start + &rest;
        let _ = (data(&text).and_then(|data| data.matrix("x")), read(text));
    }
}
