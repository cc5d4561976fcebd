use vi_cavi::factors::*;
use vi_cavi::*;

#[track_caller]
fn refused<T>(result: Result<T, impl Into<Error>>, words: &str) -> Error {
    let Err(error) = result else { panic!("no error about {words}") };
    let error: Error = error.into();
    assert!(error.to_string().contains(words), "{error}");
    error
}

fn three() -> Matrix {
    Matrix::column("x", [1.0, 2.0, 4.0]).unwrap()
}

fn two_documents() -> Corpus {
    Corpus::new(["a", "b"], [[(0, 2.0)], [(1, 3.0)]]).unwrap()
}

#[test]
fn empty_data() {
    let none = RegressionData::new("y", [0.0; 0]);
    for error in [
        refused(Matrix::new(Vec::new(), 2), "no rows"),
        refused(Corpus::new(["a"], [[(0, 1.0)]; 0]), "no documents"),
        refused(Lda::new(1).fit(&Corpus::new(["a"], [[]]).unwrap()), "no words"),
        refused(NormalSample::new().fit(&[]), "no rows"),
        refused(Ard::new().fit(&none), "no rows"),
        refused(LinearMixed::new().fit(&none), "no rows"),
        refused(Regression::probit().fit(&none), "no rows"),
        refused(PoissonMixed::new().fit(&none), "no rows"),
    ] {
        assert!(matches!(error, Error::Input(InputError::Empty { .. })));
    }
}

#[test]
fn too_few_or_too_many_components() {
    for k in [0, 4, usize::MAX] {
        refused(GaussianMixture::unit(k).fit(&three()), &format!("`K` is {k}; give from 1 to 3"));
        refused(GaussianMixture::diagonal(k).fit_with(&three(), Svi::new()), "`K`");
        refused(GaussianMixture::normal(k).fit(&three()), "`K`");
        refused(Lda::new(k).fit(&two_documents()), "`K`");
    }
}

#[test]
fn values_that_no_model_could_produce() {
    for bad in [f64::NAN, f64::INFINITY] {
        let (place, column) =
            (format!("is {bad} at index 1"), Matrix::column("x", [0.0, bad]).unwrap());
        refused(GaussianMixture::diagonal(1).fit(&column), &format!("`column x` {place}"));
        refused(
            GaussianMixture::unit(1).fit(&three()).unwrap().posterior().predict(&column),
            &place,
        );
        refused(NormalSample::new().fit(&[0.0, bad]), &place);
        refused(Ard::new().fit(&RegressionData::new("y", [0.0, bad])), &format!("`y` {place}"));
        refused(
            Regression::logistic().fit(&RegressionData::new("y", [0, 1]).column("x", [0.0, bad])),
            &format!("`x` {place}"),
        );
        refused(Corpus::new(["a", "b"], [[(1, bad)]]), &place);
    }
    let counts = RegressionData::new("y", [2, -1]);
    refused(Regression::poisson().fit(&counts), "`y` is -1 at index 1, but must be a count");
    refused(PoissonMixed::new().fit(&counts.clone().group("g", [1, 2])), "must be a count");
    refused(Regression::probit().fit(&counts), "must be 0 or 1");
    refused(
        Corpus::new(["a"], [[(0, -2.0)]]),
        "`document 0` is -2 at index 0, but must be a count",
    );
    refused(GaussianMixture::unit(1).fit(&Matrix::column("x", [1e200, 0.0]).unwrap()), "rescale");
    refused(LinearMixed::new().fit(&RegressionData::new("y", [1e-200, 0.0])), "rescale");
}

#[test]
fn a_flat_prior_needs_a_design_of_full_rank() {
    let (a, b) = ([1.0, 2.0, 3.0, 5.0, 8.0, 4.0], [0.3, 0.1, 0.9, 0.2, 0.5, 0.7]);
    let data = RegressionData::new("y", [0, 1, 1, 0, 1, 0])
        .column("a", a)
        .column("other", [1, 0, 0, 1, 1, 7])
        .column("b", b);
    let singular =
        data.clone().column("c", a.iter().zip(b).map(|(a, b)| 7.0 + 1e3 * a - 200.0 * b));
    let (flat, words) = (CoefficientPrior::Flat, "`c` is a combination of `a`, `b`");
    for error in [
        refused(LinearMixed::new().coefficient_prior(flat).fit(&singular), words),
        refused(Regression::probit().coefficient_prior(flat).fit(&singular), words),
        refused(Regression::logistic().coefficient_prior(flat).fit(&singular), words),
        refused(Regression::poisson().coefficient_prior(flat).fit(&singular), words),
        refused(PoissonMixed::new().fit(&singular.clone().group("g", [1, 1, 2, 2, 3, 3])), words),
        refused(
            LinearMixed::new().coefficient_prior(flat).fit(&data.clone().column("k", [4; 6])),
            "`(Intercept)`",
        ),
        refused(
            LinearMixed::new().coefficient_prior(flat).fit(&data.column("z", [0; 6])),
            "`z` is all zero",
        ),
    ] {
        assert!(matches!(error, Error::Collinear { .. }));
    }
    assert!(Regression::logistic().fit(&singular).is_ok());
}

#[test]
fn a_flat_prior_needs_overlap() {
    let rows = |y: [i32; 8]| {
        RegressionData::new("y", y)
            .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
            .column("rare", [0, 1, 0, 0, 0, 1, 0, 0])
    };
    for model in [Regression::probit(), Regression::logistic(), Regression::poisson()] {
        let model = model.coefficient_prior(CoefficientPrior::Flat);
        let error = refused(model.fit(&rows([1, 0, 0, 1, 0, 0, 1, 0])), "`rare` can predict");
        assert!(matches!(error, Error::Separated { .. }));
        refused(model.fit(&rows([0; 8])), "separated");
        assert_eq!(
            model.fit(&rows([1, 1, 0, 1, 0, 0, 1, 0])).unwrap().verdict(),
            Verdict::Unchecked
        );
    }
    refused(
        Regression::logistic()
            .coefficient_prior(CoefficientPrior::Flat)
            .fit(&rows([0, 0, 0, 0, 1, 1, 1, 1])),
        "`x`",
    );
}

#[test]
fn options() {
    let (data, unit) = (three(), || GaussianMixture::unit(2));
    refused(unit().weights([1.0]).fit(&data), "`weights` are 1");
    refused(unit().weights([1.0, -1.0]).fit(&data), "`weights` is -1");
    refused(unit().concentration(0.0).fit(&data), "`concentration`");
    refused(unit().prior(Normal::new(0.0, -1.0)).fit(&data), "`prior` has mean 0 and sd -1");
    refused(unit().component_priors([Normal::new(0.0, 1.0)]).fit(&data), "`component_priors`");
    refused(unit().fit_with(&data, Cavi::new().restarts(0)), "`restarts`");
    refused(unit().fit_with(&data, Cavi::new().max_iterations(0)), "`max_iterations`");
    refused(unit().fit_with(&data, Cavi::new().tolerance(f64::NAN)), "`tolerance`");
    refused(unit().fit_with(&data, Cavi::new().draws(0)), "`draws`");
    refused(unit().fit_with(&data, Svi::new().batch_size(0)), "`batch_size`");
    refused(unit().fit_with(&data, Svi::new().kappa(1.5)), "`kappa`");
    refused(unit().fit_with(&data, Svi::new().delay(-1.0)), "`delay`");
    refused(Lda::new(2).topic_concentration(0.0).fit(&two_documents()), "`topic_concentration`");
    refused(
        Lda::new(2).document_prior(Dirichlet::new([1.0])).fit(&two_documents()),
        "`document_prior`",
    );
    refused(MultivariateNormal::new([0.0, 0.0], &[1.0, 2.0, 2.0, 1.0]), "positive definite");

    let (rows, one) = (RegressionData::new("y", [0, 1, 1]), Gamma::new(1.0, 1.0));
    let pair = MultivariateNormal::new([0.0, 0.0], &[1.0, 0.0, 0.0, 1.0]).unwrap();
    refused(Regression::probit().joint_prior(pair).fit(&rows), "`joint_prior` has 2");
    refused(Ard::new().priors(one, Gamma::new(0.0, 1.0)).fit(&rows), "`alpha`");
    refused(LinearMixed::new().prior_of_group("h", one).fit(&rows), "`h` has a prior");
    refused(PoissonMixed::new().fit(&rows), "has 0 grouping factors");
    refused(Regression::poisson().fit(&rows.group("g", [1, 2, 2])), "use `PoissonMixed`");
}

#[test]
fn new_data_must_be_like_the_fitted() {
    let mixture = GaussianMixture::unit(1).fit(&three()).unwrap();
    refused(
        mixture.posterior().score(&Matrix::column("z", [1.0]).unwrap()),
        "`z` where the fit has `x`",
    );
    refused(mixture.posterior().score(&Matrix::from_rows([[1.0, 2.0]]).unwrap()), "has 2 columns");
    let topics = Lda::new(2).fit(&two_documents()).unwrap();
    refused(
        topics.posterior().predict(&Corpus::new(["b", "a"], [[(0, 1.0)]]).unwrap()),
        "vocabulary",
    );
    let line = Ard::new().fit(&RegressionData::new("y", [1, 2, 4]).column("x", [1, 2, 3])).unwrap();
    refused(line.posterior().predict(&RegressionData::new("y", [0])), "`x` is in the fit");
    refused(
        line.posterior().predict(&RegressionData::new("y", [0]).column("x", [1e300])),
        "too far",
    );
}
