use proptest::prelude::*;
use serde_json::{Value, json};
use vi_design::Family::{self, Gaussian, Logit, Poisson};

use super::{Design, Rows};
use crate::testing::*;
use crate::{Formula, Result};

const DATA: &str = "y,x,a,g\nno,1,u,p\nyes,2,v,p\nyes,4,w,q\nno,3,u,r\n";

fn fit(formula: &str, text: &str, family: Family) -> Result<(Design, Rows)> {
    Design::new(&Formula::parse(formula)?, &table(text), family)
}

fn fitted() -> Design {
    fit("y ~ . - g + (1|g)", DATA, Logit).unwrap().0
}

#[test]
fn rows_with_a_gap_in_a_used_column_are_dropped_and_counted() {
    let text = "y,x,a,unused\n1,NA,only,1\n2,1,u,\n,2,u,1\n4,3,v,1\n";
    let (_, rows) = fit("y ~ . - unused", text, Gaussian).unwrap();
    assert_eq!(rows.kept, [1, 3]);
    assert_eq!(rows.data.matrix(), [1.0, 1.0, 0.0, 1.0, 3.0, 1.0]);
    assert_says(&rows.warnings[0], &["dropped 2 rows of 4", "1 in `y`, 1 in `x`", "line 2"]);
    assert_refused(fit("y ~ x", "y,x\n1,NA\nNA,2\n", Gaussian), &["in every row"]);
}

#[test]
fn a_stray_word_does_not_make_a_factor() {
    for word in ["oops", "3+", "1..5", "TRUE"] {
        let text = format!("y,x\n1,0\n2,1\n3,2\n4,{word}\n5,1\n");
        assert_refused(fit("y ~ x", &text, Gaussian), &["line 5", word, "not a number"]);
        assert_refused(fit("x ~ y", &text, Gaussian), &["line 5", word, "not a number"]);
        fit("y ~ factor(x)", &text, Gaussian).unwrap();
    }
}

#[test]
fn unknown_columns_get_a_suggestion() {
    let text = "weight,height,id\n1,2,3\n";
    assert_refused(fit("wieght ~ .", text, Gaussian), &["did you mean `weight`?"]);
    assert_refused(fit("weight ~ log(Height)", text, Gaussian), &["did you mean `height`?"]);
    assert_refused(fit("weight ~ . - ID", text, Gaussian), &["did you mean `id`?"]);
    assert_refused(fit("weight ~ (1|Id)", text, Gaussian), &["did you mean `id`?"]);
}

#[test]
fn the_response_must_suit_the_family() {
    let text = "y,two,three\n1,1,a\nNA,1,a\n-2,2,b\n0.5,2,c\n1,2,b\n";
    assert_refused(fit("y ~ 1", text, Poisson), &["line 4", "`y` is -2", "a count"]);
    assert_refused(fit("two ~ 1", text, Logit), &["line 4", "0 or 1", "factor(y)"]);
    assert_refused(fit("three ~ 1", text, Logit), &["line 5", "3 levels"]);
    assert_refused(fit("y ~ x", DATA, Gaussian), &["line 2", "--family bernoulli"]);
    let (design, rows) = fit("factor(two) ~ 1", text, Logit).unwrap();
    assert_eq!(design.response_levels(), Some(["1", "2"]));
    assert_eq!(rows.data.response().values, [0.0, 0.0, 1.0, 1.0, 1.0]);
}

#[test]
fn unusable_terms_are_refused() {
    let text = "y,x,a,big\n1,1,u,1\n2,0,u,1e200\n";
    assert_refused(
        fit("y ~ log(x)", text, Gaussian),
        &["line 3", "`log(x)` is -inf where `x` is 0"],
    );
    assert_refused(fit("y ~ big:I(big)", text, Gaussian), &["line 3", "too large"]);
    assert_refused(fit("y ~ sqrt(a)", text, Gaussian), &["line 2", "`a` is `u`"]);
    assert_refused(fit("y ~ a", text, Gaussian), &["only the level `u` of `a`"]);
    assert_refused(fit("y ~ (1|a)", text, Gaussian), &["only the level `u` of `a`"]);
}

#[test]
fn limits_are_enforced() {
    let rows = (0..2001).map(|row| format!("1,id{row},a{},b{}\n", row % 80, row % 81));
    let text = "y,id,a,b\n".to_owned() + &rows.collect::<String>();
    assert_refused(fit("y ~ id", &text, Poisson), &["2001 levels", "limit of 2000"]);
    assert_refused(fit("y ~ a:b", &text, Poisson), &["6480 coefficients", "limit of 5000"]);
    fit("y ~ (1|id)", &text, Poisson).unwrap();
}

#[test]
fn likely_slips_are_warned_of() {
    let text = "y,sex,plot,id\n1,Male,1.1,a\n2,male,1.10,b\n3,F,2,c\n4,F,2,d\n";
    for (formula, warning) in [
        ("y ~ sex", "`male` and `Male`"),
        ("y ~ (1|plot)", "`1.1` and `1.10`"),
        ("y ~ id", "another level in every row"),
        ("y ~ (1|id)", "one row for each level"),
        ("y ~ . + (1|sex)", "both a group and a fixed factor"),
    ] {
        assert_says(&fit(formula, text, Gaussian).unwrap().1.warnings.concat(), &[warning]);
    }
}

#[test]
fn levels_are_in_the_order_of_r_in_english() {
    let sorted =
        ["_x", "<5", ">5", "10a", "2a", "a", "A", "a b", "ab", "é", "HIV-", "HIV+", "ß", "Z"];
    let rows = String::from_iter(sorted.iter().rev().map(|level| format!("1,{level}\n")));
    let (design, _) = fit("y ~ g", &format!("y,g\n{rows}"), Gaussian).unwrap();
    assert_eq!(design.factors["g"], sorted);
}

#[test]
fn a_stored_design_keeps_its_own_order_of_levels() {
    let text = "y,x\nHIV+,1\nHIV-,2\n";
    let mut stored = json!(fit("y ~ x", text, Logit).unwrap().0);
    stored["response_levels"] = json!(["HIV+", "HIV-"]);
    let design: Design = serde_json::from_value(stored).unwrap();
    assert_eq!(design.rows(&table(text)).unwrap().data.response().values, [0.0, 1.0]);
}

#[test]
fn levels_that_may_be_no_categories_are_warned_of() {
    let warnings = |formula, [a, b, c]: [&str; 3]| {
        let text = format!("y,g\n{}", format!("1,{a}\n2,{b}\n4,{c}\n").repeat(2));
        fit(formula, &text, Gaussian).unwrap().1.warnings.concat()
    };
    assert_says(&warnings("y ~ g", ["a", "?", "b"]), &["`?`", "--missing"]);
    assert_says(&warnings("y ~ (1|g)", ["a", "-", "b"]), &["`-`", "--missing"]);
    assert_says(&warnings("y ~ g", ["5 mg", "10 mg", "20 mg"]), &["unit", "`factor(g)`"]);
    assert_eq!(warnings("y ~ factor(g)", ["5 mg", "10 mg", "20 mg"]), "");
    assert_eq!(warnings("y ~ g", ["-", "+", "++"]), "");
    assert_eq!(warnings("y ~ g", ["5 mg", "10 mg", "None"]), "");
}

#[test]
fn dates_and_numbers_do_not_stand_for_each_other_in_new_rows() {
    let (dates, serials) = ("y,x\n1,1970-01-03\n2,1970-01-05\n", "y,x\n1,25571\n2,25573\n");
    let design = |text| fit("y ~ x", text, Gaussian).unwrap().0;
    assert_eq!(design(dates).rows(&table(dates)).unwrap().data.matrix(), [1.0, 2.0, 1.0, 4.0]);
    assert_refused(design(dates).predictors(&table(serials)), &["line 2", "the fit had dates"]);
    assert_refused(design(serials).predictors(&table(dates)), &["the fit had numbers"]);
}

#[test]
fn new_rows_are_coded_as_the_fitted_ones_were() {
    let design: Design = serde_json::from_value(json!(fitted())).unwrap();
    assert_eq!(design, fitted());
    let rows = design.rows(&table("extra,g,a,x,y\n0,r,w,5,YES\n0,new,w,6,No\n")).unwrap();
    assert_eq!(rows.data.matrix(), [1.0, 5.0, 0.0, 1.0, 1.0, 6.0, 0.0, 1.0]);
    assert_eq!(rows.data.response().values, [1.0, 0.0]);
    let group = &rows.data.groups()[0];
    assert_eq!([0, 1].map(|row| &group.levels[group.codes[row]]), ["r", "new"]);
    assert_says(&rows.warnings[0], &["1 level", "`new`"]);

    assert_refused(
        design.rows(&table("y,x,a,g\nno,1,u,p\nno,1,U,p\n")),
        &["line 3", "`U`", "`u`?"],
    );
    assert_refused(design.rows(&table("y,x,a,g\nmaybe,1,u,p\n")), &["line 2", "`maybe`"]);
    assert_refused(design.rows(&table("y,x,a,g\nno,tall,u,p\n")), &["`x` is `tall`"]);
    assert_refused(design.rows(&table("x,a,g\n1,u,p\n")), &["no column `y`"]);
}

#[test]
fn prediction_needs_no_response() {
    for text in ["x,a,g\n1,u,p\nNA,u,p\n2,v,q\n", "y,x,a,g\n,1,u,p\nno,,u,p\n?,2,v,q\n"] {
        let rows = fitted().predictors(&table(text)).unwrap();
        assert_eq!(rows.kept, [0, 2]);
        assert_eq!(rows.data.response().values, [0.0, 0.0]);
    }
    assert!(fitted().predictors(&table("x,a,g\nNA,u,p\n")).unwrap().kept.is_empty());
}

#[test]
fn a_level_keeps_its_meaning_in_rows_that_lack_the_others() {
    let text = "y,n,answer\n1,0,true\n2,3+,false\n3,3+,unsure\n4,1,true\n";
    let (design, _) = fit("y ~ n + answer", text, Gaussian).unwrap();
    let rows = design.predictors(&table("n,answer\n1.0,true\n")).unwrap();
    assert_eq!(rows.data.matrix(), [1.0, 1.0, 0.0, 1.0, 0.0]);
}

#[test]
fn a_damaged_design_is_an_error() {
    for (field, value) in [
        ("formula", json!("y ~ (")),
        ("formula", json!("y ~ factor(x) + a + (1|g)")),
        ("formula", json!("log(y) ~ x + a + (1|g)")),
        ("dot", json!([])),
        ("factors", json!({"a": []})),
        ("factors", json!({"a": ["u", "u"]})),
        ("groups", json!([])),
        ("response_levels", json!(["no", "no"])),
    ] {
        let mut stored: Value = json!(fitted());
        stored[field] = value;
        let design: Design = serde_json::from_value(stored).unwrap();
        assert_refused(design.rows(&table(DATA)), &["the stored design", "fit the model again"]);
        assert_refused(design.predictors(&table(DATA)), &["the stored design"]);
    }
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn each_row_is_coded_alone_as_it_was_in_the_fit(
        right in r"(0\+)?(x|a|g|log\(x\)|factor\(x\))([-+:*/](x|a|g|\.|\(a\+x\)\^2)){0,4}",
        row in 0..4_usize,
    ) {
        if let Ok((design, all)) = fit(&format!("y ~ {right}"), DATA, Logit) {
            let text = format!("y,x,a,g\n{}\n", DATA.lines().nth(row + 1).unwrap());
            let alone = design.rows(&table(text)).unwrap().data.matrix();
            prop_assert_eq!(&alone[..], &all.data.matrix()[row * alone.len()..][..alone.len()]);
        }
    }
}
