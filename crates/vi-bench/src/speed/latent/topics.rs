//! LDA on the Associated Press corpus by document completion, beside tomotopy's Gibbs sampler.

use serde_json::json;
use vi_cavi::factors::Dirichlet;
use vi_cavi::{Corpus, LdaPosterior};
use vi_examples::studies;

use super::{HEADER, Run, written};
use crate::Failure;
use crate::speed::session::Session;

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table = session.table("Topics, by document completion", HEADER);
    for k in [20, 100] {
        let name = &format!("ap{k}");
        if !session.wants(name) {
            continue;
        }
        let corpus = studies::associated_press()?;
        let (train, test) = studies::split(corpus.documents(), 10);
        let line = |row: usize| {
            let entries =
                corpus.document(row).entries().map(|(term, count)| format!(" {term}:{count}"));
            format!("{}{}\n", corpus.document(row).terms.len(), String::from_iter(entries))
        };
        let file = written(session, "ap.ldac", &String::from_iter(train.into_iter().map(line)))?;
        let test = corpus.select(test)?;
        let mut results = Vec::new();
        for method in ["collapsed", "cavi", "tomotopy"] {
            let run = match method {
                "tomotopy" => Run::peer(session, method, &file, k)?,
                _ => Run::elbo(&format!("topics -k {k} --method {method}"), &file, 1)?,
            };
            let score = posterior(&run, &test)?.score(&test)?;
            run.show(&mut table, [name, method, &format!("{score:.4}")])?;
            results.push((score, run.seconds));
        }
        let (gain, ratio) = (results[0].0 - results[2].0, results[2].1 / results[0].1);
        let found = format!("{gain:+.4} a word, {ratio:.1} times as fast");
        session.target(
            &format!("{name}: within 0.01 a word, in a fifth of the time"),
            found,
            gain >= -0.01 && ratio >= 5.0,
        );
    }
    Ok(())
}

/// Either side's λ and α, whose new documents then take the collapsed update. A term beyond the
/// last that it saw has only the prior, which is its least concentration.
fn posterior(run: &Run, corpus: &Corpus) -> Result<LdaPosterior, Failure> {
    let saved = &run.fitted["predictor"]["topics"]["posterior"];
    let (alpha, mut topics): (Dirichlet, Vec<Dirichlet>) = if saved.is_null() {
        let (alpha, topics) = (run.numbers("alpha")?, run.numbers("topics")?);
        (
            Dirichlet::new(&alpha[..]),
            topics.chunks(topics.len() / alpha.len()).map(Dirichlet::new).collect(),
        )
    } else {
        serde_json::from_value(json!([saved["document_prior"], saved["topics"]]))?
    };
    let eta = topics[0].concentrations.iter().copied().fold(f64::INFINITY, f64::min);
    topics.iter_mut().for_each(|topic| topic.concentrations.resize(corpus.vocabulary().len(), eta));
    Ok(serde_json::from_value(json!({
        "format_version": 1,
        "vocabulary": corpus.vocabulary(),
        "document_prior": alpha,
        "topics": topics,
        "collapsed": eta,
    }))?)
}
