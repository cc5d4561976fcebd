use vi_stats::Family;

use super::data;
use crate::{Error, RegressionData, Share};

fn require_full_rank(data: &RegressionData, family: Family) -> Result<(), Error> {
    crate::require_full_rank(&Share::new(data), family)
}

#[test]
fn redundant_columns_are_named_in_any_units() {
    for unit in [1e-40, 1.0, 1e40] {
        let base = data::rows(120, Family::Gaussian, 0, 1);
        let (x, z) = (base.columns()[1].values.clone(), base.columns()[2].values.clone());
        let odd = || (0..x.len()).map(|row| (row % 2) as f64);
        let base = base.column("odd", odd().map(|odd| unit * odd));
        assert_eq!(require_full_rank(&base, Family::Gaussian), Ok(()));

        let cases: [(Vec<f64>, &[&str]); 4] = [
            (x.iter().zip(&z).map(|(x, z)| unit * (x + 3.0 * z)).collect(), &["x", "z"]),
            (odd().map(|odd| 1.0 - odd).collect(), &["(Intercept)", "odd"]),
            (vec![7.0 * unit; x.len()], &["(Intercept)"]),
            (vec![0.0; x.len()], &[]),
        ];
        for (values, of) in cases {
            let found = require_full_rank(&base.clone().column("new", values), Family::Gaussian);
            let of = of.iter().map(ToString::to_string).collect();
            assert_eq!(found, Err(Error::Collinear { column: "new".into(), of }));
        }
    }
}

#[test]
fn separated_data_and_designs_without_columns_have_full_rank() {
    let data = RegressionData::new("y", [0, 0, 1, 1]);
    assert_eq!(require_full_rank(&data.clone().column("x", [1, 2, 3, 4]), Family::Logit), Ok(()));
    let effects = data.without_intercept().group("g", [1, 2, 1, 2]);
    assert_eq!(require_full_rank(&effects, Family::Gaussian), Ok(()));
}
