use vi_stats::Family;

use super::data;
use crate::{CoefficientPrior, Error, LinearMixed, RegressionData, require_full_rank};

#[test]
fn redundant_columns_are_named_in_any_units() {
    for unit in [1e-40, 1.0, 1e40] {
        let base = data::rows(120, Family::Gaussian, 0, 1);
        let (x, z) = (base.columns()[1].values.clone(), base.columns()[2].values.clone());
        let odd = || (0..x.len()).map(|row| (row % 2) as f64);
        let base = base.column("odd", odd().map(|odd| unit * odd));
        assert_eq!(require_full_rank(&base, Family::Gaussian), Ok(()));

        let data = base
            .column("sum", x.iter().zip(&z).map(|(x, z)| unit * (x + 3.0 * z)))
            .column("square", x.iter().map(|x| unit * x * x))
            .column("even", odd().map(|odd| 1.0 - odd))
            .column("constant", odd().map(|_| 7.0 * unit))
            .column("zero", odd().map(|_| 0.0));
        let message = require_full_rank(&data, Family::Gaussian).unwrap_err().to_string();
        let expected = ": `sum` is a combination of `x`, `z`; `even` is a combination of \
            `(Intercept)`, `odd`; `constant` is a combination of `(Intercept)`; `zero` is all zero;";
        assert!(message.contains(expected) && !message.contains("prior"), "{message}");

        let flat = LinearMixed::new().coefficient_prior(CoefficientPrior::Flat).fit(&data);
        let first = Error::Collinear { column: "sum".into(), of: vec!["x".into(), "z".into()] };
        assert_eq!(flat.unwrap_err(), first);
    }
}

#[test]
fn separated_data_and_designs_without_columns_have_full_rank() {
    let data = RegressionData::new("y", [0, 0, 1, 1]);
    assert_eq!(require_full_rank(&data.clone().column("x", [1, 2, 3, 4]), Family::Logit), Ok(()));
    let effects = data.without_intercept().group("g", [1, 2, 1, 2]);
    assert_eq!(require_full_rank(&effects, Family::Gaussian), Ok(()));
}
