use vi_cavi::factors::Dirichlet;
use vi_cavi::*;

use super::simulated::corpus;
use crate::common::assert_near;

fn counts(rows: Vec<[f64; 5]>) -> Corpus {
    Corpus::from_counts(&Matrix::from_rows(rows).unwrap()).unwrap()
}

fn two_themes() -> Corpus {
    counts([[5.0, 5.0, 0.0, 0.0, 0.0], [0.0, 0.0, 5.0, 5.0, 0.0]].repeat(10))
}

#[test]
fn trap_13_the_score_does_not_depend_on_the_size_of_the_test_set() {
    let fit = Lda::new(2).fit(&two_themes()).unwrap();
    let score =
        |copies| fit.posterior().score(&counts(vec![[5.0, 5.0, 0.0, 0.0, 0.0]; copies])).unwrap();
    assert_near(score(100), score(1), 1e-12);
    // Five words seen, with α = 1/2, and 50 of each of the topic's 100 words, with η = 0.1.
    assert_near(score(1), ((5.5 * 50.1 + 0.5 * 0.1) / (6.0 * 100.5_f64)).ln(), 1e-3);
}

#[test]
fn trap_14_an_unseen_word_under_a_tiny_prior_is_finite() {
    for alpha in [0.5, 0.001] {
        let model =
            Lda::new(2).topic_concentration(0.001).document_prior(Dirichlet::symmetric(2, alpha));
        for fit in [
            model.fit(&two_themes()).unwrap(),
            model.fit_with(&two_themes(), Svi::new().batch_size(5)).unwrap(),
        ] {
            let test = counts(vec![[0.0, 0.0, 0.0, 0.0, 4.0], [3.0, 0.0, 0.0, 0.0, 1.0], [0.0; 5]]);
            assert!(fit.posterior().score(&test).unwrap().is_finite());
            for (document, words) in
                fit.posterior().predict(&test).unwrap().iter().zip([4.0, 4.0, 0.0])
            {
                assert_near(document.means().iter().sum(), 1.0, 1e-12);
                assert_near(document.total(), 2.0 * alpha + words, 1e-3);
            }
        }
    }
}

#[test]
fn planted_topics_are_found() {
    for seed in 0..4 {
        let corpus = corpus(400, 200, 5, 50, &mut Rng::new(seed));
        let svi = Svi::new().seed(seed).batch_size(50);
        for fit in [
            Lda::new(5).fit_with(&corpus, Cavi::new().seed(seed)),
            Lda::new(5).fit_with(&corpus, svi),
        ] {
            let fit = fit.unwrap();
            assert_eq!(fit.verdict(), Verdict::Unchecked);
            let slice = |term: &(&str, f64)| term.0.parse::<usize>().unwrap() / 40;
            let mut slices: Vec<Vec<usize>> = fit
                .posterior()
                .top_terms(30)
                .iter()
                .map(|top| top.iter().map(slice).collect())
                .collect();
            slices.sort();
            assert_eq!(slices, (0..5).map(|k| vec![k; 30]).collect::<Vec<_>>(), "{}", fit.method());
        }
    }
}
