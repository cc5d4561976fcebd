use proptest::prelude::*;

use super::Formula;
use crate::testing::*;

/// The right side multiplied out, with `.` for `p + q`.
fn expanded(right: &str) -> String {
    let formula = Formula::parse(&format!("y ~ {right}")).unwrap();
    let terms = formula.terms(&["p".into(), "q".into()]).unwrap();
    let name = |term: &Vec<usize>| {
        term.iter().map(|&at| terms.variables[at].name.as_str()).collect::<Vec<_>>().join(":")
    };
    let mut parts = Vec::from_iter((!terms.intercept).then(|| "0".to_owned()));
    parts.extend(terms.fixed.iter().map(name));
    parts.extend(terms.offsets.iter().map(|offset| offset.name.clone()));
    parts.extend(terms.groups.iter().map(|group| format!("(1|{})", group.name())));
    parts.join(" + ")
}

#[test]
fn terms_are_expanded_and_ordered_as_in_r() {
    for (right, terms) in [
        ("1", ""),
        ("a*b*c", "a + b + c + a:b + a:c + b:c + a:b:c"),
        ("b:a + a + a", "a + b:a"),
        ("(a + b + c)^2", "a + b + c + a:b + a:c + b:c"),
        ("(a + b)**1000000", "a + b + a:b"),
        ("(a + b)/c", "a + b + a:b:c"),
        ("a/b/c", "a + a:b + a:b:c"),
        ("a*b - b:a", "a + b"),
        ("a - b + b", "a + b"),
        (".^2 - p", "q + p:q"),
        ("a - 1", "0 + a"),
        ("-1 + a", "0 + a"),
        ("0 + a + 1", "a"),
        ("a - 0", "a"),
        ("offset(log(t)) + (1|g) + a + (1 | g)", "a + offset(log(t)) + (1|g)"),
        ("(1|a:b) + (1|b:a)", "(1|a:b)"),
        ("(1|a/b)", "(1|b:a) + (1|a)"),
        ("0 + (1|factor(g))", "0 + (1|g)"),
    ] {
        assert_eq!(expanded(right), terms, "{right}");
    }
}

#[test]
fn variables_are_spelt_as_in_r() {
    assert_eq!(expanded("I( (x-1) / 2+z*100000 ^ -2 )"), "I((x - 1)/2 + z * 1e+05^-2)");
    assert_eq!(expanded("log(x+.50) + `x` + `a b` + `1st`"), "log(x + 0.5) + x + `a b` + `1st`");
    assert_eq!(expanded("cafe\u{301} + `a\\`b`"), "café + `a\\`b`");
}

#[test]
fn refusals_say_what_and_where() {
    for (formula, position, cause) in [
        ("", 1, "no response"),
        ("~ x", 1, "no response"),
        ("y", 2, "no `~`"),
        ("y ~ x +", 8, "a term is missing"),
        ("y ~ x ~ z", 7, "one `~`"),
        ("y ~ my x", 8, "backquotes"),
        ("y ~ (x", 7, "never closed"),
        ("y ~ x)", 6, "never opened"),
        ("y ~ `x", 5, "never closed"),
        ("é ~ poly(x, degree = 0)", 22, "whole number from 1"),
        ("y ~ ns(x)", 5, "`ns` is not supported"),
        ("y ~ s(x, z)", 7, "one column"),
        ("y ~ s(x):z", 5, "on its own"),
        ("y ~ I(scale(x)^2)", 7, "outermost"),
        ("cbind(a) ~ x", 1, "two columns"),
        ("y ~ cbind(a, b)", 5, "whole response"),
        ("y ~ log(x, 2)", 10, "fewer arguments"),
        ("y ~ (0|g)", 6, "nothing is left"),
        ("y ~ (s(x)|g)", 6, "cannot vary"),
        ("y ~ (y|g)", 6, "is the response"),
        ("y ~ x + 1|g", 10, "parentheses"),
        ("y ~ (1|a + b)", 8, "crossed groups"),
        ("y ~ x*(1|g)", 7, "on its own"),
        ("y ~ x - offset(t)", 9, "on its own"),
        ("y ~ x^2", 6, "I(x^2)"),
        ("y ~ 2*x", 5, "a number is not a term"),
        ("y ~ I(x > 1)", 9, "comparisons"),
        ("y ~ log(.)", 9, "inside a function"),
        ("y ~ log(2)", 5, "constant"),
        ("y ~ a %in% b", 7, "%in%"),
        ("a + b ~ x", 1, "one column"),
        ("y ~ x + y", 9, "is the response"),
        ("y ~ 0", 5, "nothing is left"),
    ] {
        assert_refused(Formula::parse(formula), &[&format!("position {position} of"), cause]);
    }
}

#[test]
fn limits_are_enforced() {
    let joined = |count: usize, pattern: &str, sign: &str| {
        (0..count).map(|n| pattern.replace('#', &n.to_string())).collect::<Vec<_>>().join(sign)
    };
    for (right, limit) in [
        ("x+".repeat(60_000), "100000 characters"),
        ("(".repeat(50_000), "limit of 50"),
        ("-".repeat(50_000), "limit of 50"),
        ("x^".repeat(20_000), "limit of 50"),
        (joined(40, "x#", "*"), "5000 terms"),
        (joined(21, "x#", ":"), "20 variables"),
        (format!("({})^2", joined(1000, "x#", "+")), "500000 steps"),
        (joined(101, "(1|g#)", "+"), "100 group terms"),
    ] {
        assert_refused(Formula::parse(&format!("y ~ {right}")), &[limit]);
    }
    Formula::parse(&format!("y ~ {}", joined(5000, "x#", "+"))).unwrap();
    Formula::parse(&format!("y ~ {}x{}", "(".repeat(50), ")".repeat(50))).unwrap();
}

const TOKENS: &[&str] = &[
    "a", "b", "é", "+", "+", "-", ":", "*", "/", "^", ".", "(", ")", "(1|", "|", "0", "1", "2",
    "e", "`", "\\", " ", "~", "log(", "I(", "offset(", "factor(", "s(", "poly(", ",", "k=", "||",
];

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn no_text_causes_a_panic(tokens in jumble(TOKENS), noise: String) {
        let _ = (Formula::parse(&format!("y ~ a{tokens}")), Formula::parse(&tokens), Formula::parse(&noise));
    }

    #[test]
    fn any_name_can_be_written(name in r"[!-~é][ -~é]{0,5}[!-~é]") {
        let formula = Formula::parse(&format!("{} ~ 1", super::syntax::spell(&name))).unwrap();
        prop_assert_eq!(formula.response().title(), name);
    }
}
