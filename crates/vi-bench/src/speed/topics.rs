//! LDA on the Associated Press corpus to one held-out score, beside scikit-learn and gensim.

use std::cell::RefCell;

use serde_json::json;
use vi_cavi::factors::Dirichlet;
use vi_cavi::{Cavi, Corpus, Fitted, Lda, LdaPosterior, Svi};
use vi_examples::studies;

use super::python::Python;
use super::race::{Contender, HEADER, Leg, Race};
use super::session::Session;
use super::timing::{Trial, timed};
use crate::Failure;

const TOPICS: [usize; 2] = [20, 100];
const PEERS: [&str; 4] =
    ["scikit-learn, online", "gensim, multicore", "gensim", "scikit-learn, batch"];
/// η, on both sides.
const TOPIC_CONCENTRATION: f64 = 0.1;
const TOLERANCE: f64 = 0.01;
const LIMIT: f64 = 10.0;

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table = session.table("LDA to the same held-out score", HEADER);
    for topics in TOPICS {
        let name = format!("ap{topics}");
        if !session.wants(&name) {
            continue;
        }
        let corpus = studies::associated_press()?;
        let (train, test) = studies::split(corpus.documents(), 10);
        let (train, test) = (&corpus.select(train)?, &corpus.select(test)?);
        let model = Lda::new(topics).topic_concentration(TOPIC_CONCENTRATION);
        let scored = |(seconds, fit): (f64, Fitted<LdaPosterior>)| {
            Ok(Trial::Done(seconds, fit.posterior().score(test)?))
        };
        // The peers make no draws.
        let mut ours = [
            Contender::new("elbo CAVI", 1, f64::NAN, |leg| {
                scored(timed(|| {
                    model.fit_with(train, Cavi::new().draws(1).max_iterations(leg.steps))
                })?)
            }),
            Contender::new("elbo SVI", 1, f64::NAN, |leg| {
                scored(timed(|| {
                    model.fit_with(train, Svi::new().draws(1).max_iterations(leg.steps))
                })?)
            }),
        ];

        let documents =
            (0..train.documents()).map(|at| Vec::from_iter(train.document(at).entries()));
        let arguments = json!({
            "documents": Vec::from_iter(documents),
            "terms": train.vocabulary().len(),
            "topics": topics,
            "eta": TOPIC_CONCENTRATION,
        });
        let python = &RefCell::new(Python::start(["topic_peers", "Topics"], arguments)?);
        let mut peers = PEERS.map(|method| {
            Contender::new(method, 1, f64::NAN, move |Leg { steps, resume, .. }| {
                let arguments = json!({"method": method, "steps": steps, "resume": resume});
                let reply = python.borrow_mut().call("run", arguments)?;
                Ok(Trial::Done(
                    reply.seconds,
                    posterior(reply.array("topics")?, test)?.score(test)?,
                ))
            })
        });

        let converged = model.fit(train)?.posterior().score(test)?;
        let race = Race { model: &name, converged, tolerance: TOLERANCE, limit: LIMIT };
        let (ratio, is_right) = race.run(&mut table, &mut ours, &mut peers)?;
        let found =
            format!("{ratio}{}", if is_right { "" } else { ", but a peer scores far better" });
        let target = format!("5 times the faster peer with {topics} topics");
        session.target(&target, found, is_right && ratio.value >= 5.0);
    }
    Ok(())
}

/// A peer's λ as a saved posterior, so that one function scores both sides.
fn posterior(concentrations: &[f64], corpus: &Corpus) -> Result<LdaPosterior, Failure> {
    let topics =
        Vec::from_iter(concentrations.chunks(corpus.vocabulary().len()).map(Dirichlet::new));
    Ok(serde_json::from_value(json!({
        "format_version": 1,
        "vocabulary": corpus.vocabulary(),
        "document_prior": Dirichlet::symmetric(topics.len(), 1.0 / topics.len() as f64),
        "topics": topics,
    }))?)
}
