//! The design matrix against R's `model.matrix`.

use vi_design::{Family, RegressionData};

use crate::testing::*;
use crate::{Design, Formula, Table};

const DATA: &str =
    "y,x,a,b,k,l\n1,2,u,p,10,TRUE\n2,3,v,p,9,false\n3,5,w,q,10,True\n4,7,v,q,9.0,FALSE\n";

fn coded(formula: &str, table: &Table, family: Family) -> RegressionData {
    let (_, rows) = Design::new(&Formula::parse(formula).unwrap(), table, family).unwrap();
    rows.data
}

fn names(data: &RegressionData) -> String {
    data.columns().iter().map(|column| column.name.as_str()).collect::<Vec<_>>().join(" ")
}

#[test]
fn poly_and_scale_are_rs_and_new_rows_keep_their_constants() {
    let formula = Formula::parse("y ~ poly(x, degree = 2) + scale(x)").unwrap();
    let fitted = Table::builder("fitted").numbers("x", [1, 2, 4, 7, 11]).numbers("y", [0; 5]);
    let (design, _) = Design::new(&formula, &fitted.build().unwrap(), Family::Gaussian).unwrap();
    let design: Design = serde_json::from_str(&serde_json::to_string(&design).unwrap()).unwrap();
    let new = design.predictors(&Table::builder("new").numbers("x", [2, 5]).build().unwrap());
    let new = new.unwrap().data;
    assert_eq!(names(&new), "(Intercept) poly(x, 2)1 poly(x, 2)2 scale(x)");
    let found = new.columns()[1..].iter().flat_map(|column| &column.values);
    let expected = [-0.369_274_5, 0.0, 0.079_332_9, -0.581_774_5, -0.738_548_9, 0.0];
    assert!(found.zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-7));
}

#[test]
fn group_terms_have_lme4s_columns() {
    for (terms, expected) in [
        ("(x|b)", "b x|b"),
        ("(x||b) + (1|a)", "b, x|b, a"),
        ("(1|b) + (0 + x|b)", "b, x|b"),
        ("(0 + b|a)", "bp|a bq|a"),
        ("(x*b|a/l)", "l:a x|l:a bq|l:a x:bq|l:a, a x|a bq|a x:bq|a"),
    ] {
        let data = coded(&format!("y ~ {terms}"), &table(DATA), Family::Poisson);
        let names = |block: &[vi_design::Group]| {
            Vec::from_iter(block.iter().map(|own| own.name.clone())).join(" ")
        };
        assert_eq!(
            Vec::from_iter(vi_design::Group::blocks(data.groups()).map(names)).join(", "),
            expected
        );
    }
}

#[test]
fn contrasts_and_names_are_those_of_r() {
    for (formula, columns) in [
        ("y ~ 1", "(Intercept)"),
        ("y ~ .", "(Intercept) x av aw bq k lTRUE"),
        ("log(y) ~ . - a - b - l", "(Intercept) x k"),
        ("y ~ a*b", "(Intercept) av aw bq av:bq aw:bq"),
        ("y ~ 0 + x + a + b", "x au av aw bq"),
        ("y ~ a:b", "(Intercept) au:bp av:bp aw:bp au:bq av:bq aw:bq"),
        ("y ~ b/a", "(Intercept) bq bp:av bq:av bp:aw bq:aw"),
        ("y ~ x:b", "(Intercept) x:bp x:bq"),
        ("y ~ x + x:b", "(Intercept) x x:bq"),
        ("y ~ 0 + k + x:b + k:l", "k x:bp x:bq k:lTRUE"),
        ("y ~ factor(k)", "(Intercept) factor(k)10"),
    ] {
        assert_eq!(names(&coded(formula, &table(DATA), Family::Gaussian)), columns, "{formula}");
    }
}

#[test]
fn values_are_computed_and_multiplied() {
    let formula = "sqrt(y) ~ 0 + I(-x^2 + 8/2/2) + x:b + offset(log(x)) + offset(k)";
    let data = coded(formula, &table(DATA), Family::Gaussian);
    assert_eq!((data.response().name.as_str(), data.response().values[3]), ("sqrt(y)", 2.0));
    assert_eq!(data.matrix(), [-2., 2., 0., -7., 3., 0., -23., 0., 5., -47., 0., 7.]);
    assert_eq!(data.offsets().unwrap()[0], 2_f64.ln() + 10.0);
}

#[test]
fn levels_are_sorted_as_in_an_english_locale() {
    let table = table("y,g\n1,B\n2,Z\n3,é\n4,a\n5,b\n6,a\n");
    assert_eq!(names(&coded("y ~ 0 + g", &table, Family::Gaussian)), "ga gb gB gé gZ");
}

#[test]
fn nested_groups_have_the_combinations_that_occur() {
    let data = coded("y ~ (1|b/a)", &table(DATA), Family::Poisson);
    assert_eq!(data.groups()[0].effect_names(), ["a:b[u:p]", "a:b[v:p]", "a:b[v:q]", "a:b[w:q]"]);
    assert_eq!(data.groups()[1].codes, [0, 0, 1, 1]);
    let colons = coded("y ~ (1|a:b)", &table("y,a,b\n1,p:q,r\n2,p,q:r\n"), Family::Poisson);
    assert_eq!(colons.groups()[0].levels.len(), 2);
}

#[test]
fn the_examples_have_the_names_that_lme4_gives() {
    let orthodont =
        coded("distance ~ age + Sex + (1|Subject)", &example("orthodont.csv"), Family::Gaussian);
    assert_eq!(names(&orthodont), "(Intercept) age SexMale");
    assert_eq!((orthodont.rows(), orthodont.groups()[0].levels.len()), (108, 27));

    let epil =
        coded("y ~ lbase*trt + lage + V4 + (1|subject)", &example("epil.csv"), Family::Poisson);
    assert_eq!(names(&epil), "(Intercept) lbase trtprogabide lage V4 lbase:trtprogabide");

    let formula = "use ~ age + urban + livch + (1|district)";
    let contraception = coded(formula, &example("contraception.csv"), Family::Logit);
    assert_eq!(names(&contraception), "(Intercept) age urbanY livch1 livch2 livch3+");
    assert_eq!(contraception.response().values.iter().sum::<f64>(), 759.0);
}
