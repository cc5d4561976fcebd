use vi_math::mean_and_sd;
use vi_stats::Family;

use super::data;
use crate::{Corpus, Lda, LinearMixed, RegressionData, Rng};

#[test]
fn replicated_responses_have_the_predictive_moments() {
    const DRAWS: usize = 4000;
    for (name, posterior, new) in data::regressions() {
        let mut rng = Rng::new(0);
        let draws: Vec<_> =
            (0..DRAWS).map(|_| posterior.replicate(&new, &mut rng).unwrap()).collect();
        for (row, exact) in posterior.predict(&new).unwrap().iter().enumerate() {
            let (mean, sd) = mean_and_sd(&Vec::from_iter(draws.iter().map(|draw| draw[row])));
            assert!((mean - exact.mean).abs() < 0.08 * exact.sd, "{name}, row {row}: {mean}");
            // A new level's draws also carry the error of an estimated sd, which `predict` does not.
            let slack = if name == "poisson-mixed" && row >= 7 { 2.0 } else { 0.15 };
            assert!((sd / exact.sd - 1.0).abs() < slack, "{name}, row {row}: {sd}");
        }
    }
}

#[test]
fn rows_of_an_unseen_level_share_its_effect() {
    let fit = LinearMixed::new().fit(&data::rows(120, Family::Gaussian, 1, 7)).unwrap();
    let new = RegressionData::new("y", [0; 3]).column("x", [50; 3]).column("z", [0; 3]);
    let mut rng = Rng::new(0);
    assert!(fit.posterior().replicate(&new, &mut rng).is_err());
    let (new, mut squares) = (new.group("site", ["new", "new", "other"]), [0.0; 2]);
    for _ in 0..1000 {
        let y = fit.posterior().replicate(&new, &mut rng).unwrap();
        squares = [squares[0] + (y[0] - y[1]).powi(2), squares[1] + (y[0] - y[2]).powi(2)];
    }
    assert!(2.0 * squares[0] < squares[1], "{squares:?}");
}

#[test]
fn replicated_documents_keep_their_lengths_and_topics() {
    let corpus = data::corpus();
    let posterior = Lda::new(2).fit(&corpus).unwrap().into_parts().1;
    let new = posterior.replicate(&corpus, &mut Rng::new(0)).unwrap();
    let mut favoured = 0.0;
    for at in 0..corpus.documents() {
        let length = |corpus: &Corpus| corpus.document(at).counts.iter().sum::<f64>();
        assert_eq!(length(&new), length(&corpus));
        let own = new.document(at).entries().filter(|(term, _)| term / 3 == at % 2);
        favoured += own.map(|(_, count)| count).sum::<f64>();
    }
    assert!(favoured > 0.8 * new.words());

    let long = Corpus::new(corpus.vocabulary(), [[(0, 4e9)]]).unwrap();
    assert_eq!(posterior.replicate(&long, &mut Rng::new(0)).unwrap().words(), 4e9);
}
