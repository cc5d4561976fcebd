//! Collapsed topics.

use rand_distr::Distribution;
use rand_distr::weighted::WeightedIndex;
use vi_cavi::factors::{Dirichlet, Factor};
use vi_cavi::*;
use vi_stats::log_sum_exp;
use vi_stats::special::ln_gamma;

use crate::common::{assert_near, on_threads};

const ALPHA: [f64; 4] = [0.8, 0.4, 0.2, 0.1];

/// Training and test documents from LDA itself, with η = 0.05.
fn planted(seed: u64) -> [Corpus; 2] {
    let mut rng = Rng::new(seed);
    let topics =
        ALPHA.map(|_| WeightedIndex::new(Dirichlet::symmetric(400, 0.05).draw(&mut rng)).unwrap());
    let mut document = |_| {
        let shares = WeightedIndex::new(Dirichlet::new(ALPHA).draw(&mut rng)).unwrap();
        Vec::from_iter((0..60).map(|_| {
            let topic = shares.sample(&mut rng);
            (topics[topic].sample(&mut rng), 1.0)
        }))
    };
    [800, 200].map(|count| Corpus::new(0..400, (0..count).map(&mut document)).unwrap())
}

#[test]
fn the_priors_are_learnt_and_predict_better() {
    for seed in 0..3 {
        let [train, test] = planted(seed);
        let fit = || {
            Lda::new(4).fit_collapsed(&Share::new(&train), Cavi::new().seed(seed).draws(2)).unwrap()
        };
        let (fit, again) = (on_threads(1, fit), on_threads(3, fit));
        assert_eq!((fit.posterior(), fit.verdict()), (again.posterior(), Verdict::Unchecked));
        for (found, planted) in fit.posterior().document_prior().concentrations.iter().zip(ALPHA) {
            assert_near((found / planted).ln(), 0.0, 0.3);
        }
        assert_near((fit.posterior().topic_concentration().unwrap() / 0.05).ln(), 0.0, 0.7);
        let published = Lda::new(4).fit(&train).unwrap().posterior().score(&test).unwrap();
        assert!(fit.posterior().score(&test).unwrap() > published);
    }
}

/// The evidence sums over all 2⁶ assignments of six words.
#[test]
fn given_priors_are_kept_and_the_elbo_is_below_the_evidence() {
    let words = [(0, 0), (0, 0), (0, 1), (1, 2), (1, 2), (1, 1)];
    let document =
        |row| Vec::from_iter(words.iter().filter(|word| word.0 == row).map(|word| (word.1, 1.0)));
    let corpus = Corpus::new(0..3, [document(0), document(1), Vec::new()]).unwrap();
    let polya = |counts: &[f64], prior: f64| {
        let whole = prior * counts.len() as f64;
        counts.iter().map(|n| ln_gamma(prior + n) - ln_gamma(prior)).sum::<f64>() + ln_gamma(whole)
            - ln_gamma(whole + counts.iter().sum::<f64>())
    };
    for k in [1, 2_usize] {
        let joint = |code: usize| {
            let (mut documents, mut topics) = (vec![vec![0.0; k]; 2], vec![[0.0; 3]; k]);
            for (at, &(row, term)) in words.iter().enumerate() {
                documents[row][code >> at & 1] += 1.0;
                topics[code >> at & 1][term] += 1.0;
            }
            documents
                .iter()
                .map(|own| polya(own, 0.7))
                .chain(topics.iter().map(|own| polya(own, 0.9)))
                .sum::<f64>()
        };
        let evidence = log_sum_exp(&Vec::from_iter((0..k.pow(6)).map(joint)));
        let model =
            Lda::new(k).topic_concentration(0.9).document_prior(Dirichlet::symmetric(k, 0.7));
        let fit = model.fit_collapsed(&Share::new(&corpus), Cavi::new()).unwrap();
        assert_eq!(fit.posterior().topic_concentration(), Some(0.9));
        assert_eq!(fit.posterior().document_prior(), &Dirichlet::symmetric(k, 0.7));
        let gap = evidence - fit.elbo();
        assert!(if k == 1 { gap.abs() < 1e-6 } else { (0.0..4.0).contains(&gap) }, "{gap}");
    }
}
