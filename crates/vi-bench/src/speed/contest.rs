//! elbo and its peers in turns, with the peers' runs kept for a later run to reuse.

use std::fs::File;
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::session::{Session, is_set};
use super::timing::{Runs, Side, take_turns};
use crate::Failure;

fn earlier<A: DeserializeOwned>(record: &Path) -> Result<Option<Runs<A>>, Failure> {
    if !is_set("ELBO_REUSE_PEERS") || !record.exists() {
        return Ok(None);
    }
    let runs: Runs<A> = ciborium::from_reader(File::open(record)?)?;
    Ok(Some(runs.marked_as_reused()))
}

/// The runs of elbo, and of each named peer. A peer whose runs are reused is never called.
pub fn contest<A: Serialize + DeserializeOwned, const N: usize>(
    session: &Session,
    model: &str,
    ours: Side<A>,
    peers: [(&str, Side<A>); N],
) -> Result<(Runs<A>, [Runs<A>; N]), Failure> {
    let records = peers.each_ref().map(|(peer, _)| session.record_of(model, peer));
    let (mut our_runs, mut all) = (Runs::default(), std::array::from_fn(|_| Runs::default()));
    let mut turns: Vec<(Side<A>, &mut Runs<A>)> = Vec::new();
    if !is_set("ELBO_ONLY_PEERS") {
        turns.push((ours, &mut our_runs));
    }
    for (((_, side), runs), record) in peers.into_iter().zip(&mut all).zip(&records) {
        match earlier(record)? {
            Some(reused) => *runs = reused,
            None => turns.push((side, runs)),
        }
    }
    take_turns(turns)?;
    for (runs, record) in all.iter().zip(&records).filter(|(runs, _)| runs.is_new_and_timed()) {
        std::fs::create_dir_all(record.parent().unwrap_or(record))?;
        ciborium::into_writer(runs, File::create(record)?)?;
    }
    Ok((our_runs, all))
}
