//! From counts to their factors, by CAVI or SVI.

use vi_cavi::{FactorPosterior, PoissonFactorisation};
use vi_stats::{Rng, Share, Team, Verdict};

use super::holdout::Holdout;
use super::model::FactorModel;
use super::picture::{self, NARROW, SEARCHED_ROWS};
use super::{advi, counts};
use crate::choice::{self, Candidate};
use crate::error::{Result, agree};
use crate::fitted::Fitted;
use crate::input::Input;
use crate::job::{Job, LATER_DEFAULT, resumes_earlier_default};
use crate::predictor::poisson::Predictor;
use crate::reader::Reader;
use crate::sampling::sample_of;
use crate::saved::{About, Parts};
use crate::settings::Algorithm;
use crate::wording::{counted, rounded};
use crate::{memory, predictor};

/// A step costs K for each column whatever its batch, which by default has this many cells for each.
const CELLS_PER_COLUMN: f64 = 10.0;
const FEWEST_IN_BATCH: usize = 256;
/// In a sparser matrix the check samples too few counts to warn by.
const LEAST_JUDGED_DENSITY: f64 = 0.01;

pub fn run(
    model: &FactorModel,
    in_batches: bool,
    input: &Input,
    team: &Team,
) -> Result<Option<Fitted>> {
    let (settings, range) = (&model.settings, choice::range(model.k, model.last_k)?);
    let mut reader = Reader::new(settings.monitor(), team);
    let counts::Matrix { own, columns, row_names, cells } =
        counts::read(input, &model.columns, in_batches, &mut reader)?;
    picture::require_width(model.image_width, columns.len())?;
    let data = Share::among(&*own, team)?;
    let mut holdout = None;
    if let Some(input) = &settings.holdout {
        let rows = Predictor::read_whole(&columns, input, &mut reader);
        holdout = Some(Holdout::new(agree(team, rows)?, &data, &row_names)?);
    }
    let subject = (model, &input.reading, own.whole());
    if model.method == Algorithm::Auto && resumes_earlier_default(settings, &reader, &subject)? {
        return advi::run(model, input).map(Some);
    }
    reader.hashes.push(LATER_DEFAULT);
    let mut job = Job::start(settings, reader, &subject)?;
    memory::fits::sparse_factors(settings, *range.end(), &data, columns.len(), in_batches)?;

    let is_small = PoissonFactorisation::reports_all(data.rows(), columns.len(), *range.start());
    let row_names = if is_small { team.gather(row_names)?.concat() } else { Vec::new() };
    let batch =
        (CELLS_PER_COLUMN * columns.len() as f64 * data.rows() as f64 / cells as f64) as usize;
    let batch = settings.batch_size.unwrap_or(batch.max(FEWEST_IN_BATCH));
    let (best, k, mut about) = choice::best(&mut job, range, |job, k| {
        job.sparing(memory::fits::factor_parameters(data.rows(), columns.len(), k));
        let names = Some(row_names.clone()).filter(|names| are_distinct(names));
        let model =
            names.into_iter().fold(PoissonFactorisation::new(k), PoissonFactorisation::row_names);
        let (fit, model) = match in_batches {
            true => model.fit_share(&columns, &data, job.svi().batch_size(batch))?.into_parts(),
            false => model.fit_share(&columns, &data, job.cavi())?.into_parts(),
        };
        let scores = holdout.as_ref().map(|holdout| holdout.scores(&model, settings.seed, team));
        Ok(Candidate { scores: job.or_warn(scores.transpose()), fit, model })
    })?;
    let (score, mut fit, posterior) =
        (best.score(), about.marking(best.fit, Some(NARROW)), best.model);
    if !PoissonFactorisation::reports_all(data.rows(), columns.len(), k) {
        let note = "of so many parameters, only each factor's heaviest columns are summarised; a saved fit has every column, and predicts each row's weights";
        fit = fit.into_builder().notes([note.to_owned()]).build();
    }

    let chosen = sample_of(data.rows(), SEARCHED_ROWS, &mut Rng::new(settings.seed));
    let sample = team.gather(team.agree(data.own_among(&chosen))?.1)?.concat();
    if !job.reports()? {
        return Ok(None);
    }
    let check = job.or_warn(picture::check_of_rows(&posterior, &sample, settings.seed).map(Some));
    let density = cells as f64 / data.rows() as f64 / columns.len() as f64;
    let is_judged = fit.verdict() != Verdict::NotConverged && density >= LEAST_JUDGED_DENSITY;
    let judged = check.iter().filter(|_| is_judged);
    judged
        .filter_map(|check| advi::misfit_of(check, model))
        .for_each(|warning| job.log.warn(warning));
    let (rows, columns) = (counted(data.rows(), "row"), counted(columns.len(), "column"));
    let about = About {
        model: format!("gamma-poisson factorisation of rank {k}"),
        data: format!("{rows} and {columns} of {}", input.name()),
        rows_used: data.rows(),
        priors: priors(&posterior),
        ..about
    };
    let parts = Parts {
        checks: Vec::from_iter(check),
        picture: (!settings.skips_pictures)
            .then(|| picture::picture_of_rows(&posterior, &sample, model.image_width)),
        predictor: Some(predictor::Predictor::Poisson(Box::new(Predictor { posterior }))),
        ..Parts::default()
    };
    job.finish(fit, score, about, parts).map(Some)
}

/// Names that repeat would give two parameters one name.
fn are_distinct(names: &[String]) -> bool {
    !names.is_empty() && std::collections::HashSet::<_>::from_iter(names).len() == names.len()
}

fn priors(posterior: &FactorPosterior) -> Vec<String> {
    let levels = [("theta", "row"), ("beta", "column")].into_iter().zip(posterior.priors());
    let line = |((name, owner), (shape, rate)): (_, (f64, vi_cavi::factors::Gamma))| {
        format!(
            "{name} ~ gamma({shape}, r), where each {owner}'s r ~ gamma({}, {})",
            rate.shape,
            rounded(rate.rate)
        )
    };
    levels.map(line).collect()
}
