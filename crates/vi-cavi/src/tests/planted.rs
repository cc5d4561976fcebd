use crate::factors::{Dirichlet, Factor};
use crate::{Cavi, Corpus, Lda, Rng};

/// A position with these chances.
fn draw(chances: &[f64], rng: &mut Rng) -> usize {
    let mut left = rng.uniform();
    let is_reached = |chance: &f64| {
        left -= chance;
        left < 0.0
    };
    chances.iter().position(is_reached).unwrap_or(0)
}

/// Two topics that start as one stay so, at a distance of a half from each.
#[test]
fn every_planted_topic_is_found_from_any_seed() {
    let (count, terms, mut rng) = (20, 1000, Rng::new(0));
    let planted =
        Vec::from_iter((0..count).map(|_| Dirichlet::symmetric(terms, 0.05).draw(&mut rng)));
    let document = |row: usize| {
        let prior = (0..count).map(|topic| 0.05 + f64::from(topic == row % count));
        let shares = Dirichlet::new(Vec::from_iter(prior)).draw(&mut rng);
        Vec::from_iter((0..100).map(|_| (draw(&planted[draw(&shares, &mut rng)], &mut rng), 1.0)))
    };
    let corpus = Corpus::new(0..terms, (0..2000).map(document)).unwrap();
    for seed in 0..4 {
        let method = Cavi::new().seed(seed).max_iterations(8).draws(1);
        let fit = Lda::new(count).fit_with(&corpus, method).unwrap();
        for truth in &planted {
            let distance = |topic: &Dirichlet| {
                0.5 * topic.means().iter().zip(truth).map(|(p, q)| (p - q).abs()).sum::<f64>()
            };
            let nearest = fit.posterior().topics().iter().map(distance).fold(1.0, f64::min);
            assert!(nearest < 0.15, "seed {seed}: {nearest}");
        }
    }
}
