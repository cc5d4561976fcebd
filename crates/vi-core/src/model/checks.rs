//! What is verified before any fit: that there is a finite start, and that draws do not mix.

use vi_runtime::Rng;
use vi_stats::Fit;

use super::site::{
    Outcome, Role, Signature, Site, agree, depends_on_point, draws_per_run, fingerprints,
    gradients, is_reported,
};
use super::source::Spread;
use super::task::{Latents, Task};
use super::{LogJoint, Model};
use crate::start::{Setback, Sites, search};
use crate::{Device, Error, Problem};

/// Starts are tried at zero, and then at random within each of these distances of it.
const RADII: [f64; 4] = [2.0, 0.1, 6.0, 20.0];
const TRIES_PER_RADIUS: usize = 16;
/// The search that follows gives up after runs of this many numbers bring no progress, but within
/// these limits on the runs. Chosen, so that bad data are refused in about a second.
const SEARCH_NUMBERS: usize = 20_000_000;
const PATIENCE: (usize, usize) = (40, 2000);

impl<'a> Model<'a> {
    /// Checks the model and its data, and returns its log density on unconstrained numbers.
    pub fn log_joint(&self) -> Result<LogJoint<'a>, Error> {
        self.team.agree(Device::Cpu.enter(|| LogJoint::new(self.clone().with_first_window()?)))
    }

    /// What `method` makes of the checked model, with what the model alone can add to it.
    pub(crate) fn fitted_by(
        &self,
        method: impl FnOnce(&LogJoint) -> Result<Fit, Error>,
    ) -> Result<Fit, Error> {
        let model = Self { is_being_fitted: true, ..self.clone() };
        self.team.agree(model.log_joint().and_then(|target| target.completed(method(&target)?)))
    }
}

impl LogJoint<'_> {
    /// `fit`, with what the model alone can add to it.
    pub(crate) fn completed(&self, mut fit: Fit) -> Result<Fit, Error> {
        let mut notes =
            Vec::from_iter(self.tracing_note().filter(|note| !fit.notes().contains(note)));
        if fit.draws().learnt().is_empty() && !self.declared.is_empty() {
            let unlearnt = "This method does not learn point parameters or modules, so they kept their starts.";
            notes.extend((!self.to_learn().is_empty()).then(|| unlearnt.into()));
            fit = fit.with_learnt(self.declared.to_vec());
        }
        let has_latents = self.signatures.iter().any(|site| site.in_rows && site.free_size > 0);
        let rows = self.rows.filter(|_| has_latents);
        let record = rows.and_then(|rows| self.model.record_of_rows(fit.draws(), rows));
        let probabilities = self.model.probabilities(self, fit.draws())?;
        Ok(fit
            .into_builder()
            .notes(notes)
            .probabilities(probabilities)
            .build()
            .with_fitted_rows(record))
    }
}

impl<'a> LogJoint<'a> {
    fn new(model: Model<'a>) -> Result<Self, Error> {
        let (Outcome { sites, rows, learnt, .. }, start) = find_start(&model)?;
        let hierarchical =
            (0..sites.len()).filter(|&position| sites[position].is_hierarchical).collect();
        let signatures: Vec<Signature> = sites.into_iter().map(|site| site.signature).collect();
        let draws_per_run = draws_per_run(signatures.iter());
        let mut target = Self {
            spread: Spread::of(model.source.clone(), &model.team, rows)?,
            model,
            rows,
            signatures,
            hierarchical,
            recentrings: Vec::new(),
            start,
            declared: learnt.into(),
            compiled: Default::default(),
            draws_per_run,
            placement: None,
        };
        target.check_labels()?;
        if target.dimension() == 0 {
            return Ok(target);
        }
        require_separate_draws(&target)?;
        target.require_separate_rows()?;
        if target.is_spread() {
            target.settle_spread()?;
        }
        Ok(target)
    }

    fn check_labels(&self) -> Result<(), Error> {
        for (site, labels) in &self.model.labels {
            let mut reported = self.signatures.iter().filter(|signature| is_reported(signature));
            let cause = match reported
                .find(|signature| signature.name == *site)
                .map(Signature::size)
            {
                None => "it has labels, but no latent or derived site has this name; correct it"
                    .to_owned(),
                Some(size) if size == labels.len() => continue,
                Some(size) => {
                    format!("it has {} labels for {size} elements; give one for each", labels.len())
                }
            };
            return Err(Problem::Shape(cause).at(site));
        }
        Ok(())
    }
}

/// A checked run that failed.
struct Failure {
    error: Error,
    /// The position of the site that the error names.
    site: Option<usize>,
    setback: Setback,
    /// In all of the run's sites, as a measure of its cost.
    numbers: usize,
}

impl Failure {
    /// If the run `has_density`, only its gradient failed, and so it got past every site.
    fn new(error: Error, sites: &[Site], has_density: bool) -> Self {
        let site = sites.iter().position(|site| Some(site.signature.name.as_str()) == error.site());
        let mut setback = Setback::default();
        if let (Some(site), Error::Site { problem, .. }) = (site, &error)
            && problem.depends_on_point()
        {
            let passed = site + if has_density { sites.len() } else { 0 };
            let free = |site: &Site| site.free.as_ref().map_or_else(Vec::new, |free| free.to_vec());
            setback.progress = (passed, problem.element().unwrap_or(0));
            setback.point = sites.iter().take(passed + 1).map(free).collect();
            if let Problem::OutsideSupport { value, .. } = problem {
                setback.datum = value.parse().ok();
            }
        }
        Self { error, site, setback, numbers: sites.iter().map(|site| site.signature.size()).sum() }
    }
}

/// A checked run, and its point, which has a finite density and gradient.
fn find_start(model: &Model) -> Result<(Outcome, Vec<f64>), Error> {
    let mut rng = Rng::new(0);
    let mut attempt = |radius: f64, chosen: &[Vec<f64>]| {
        let latents = Latents::Random { rng: &mut rng, radius, starts: &model.starts, chosen };
        let mut outcome = model.run(1, latents, Task::Check);
        let has_density = outcome.error.is_none();
        match outcome.error.take().or_else(|| require_finite_gradient(&outcome.sites).err()) {
            None => Ok(outcome),
            Some(error) => Err(Box::new(Failure::new(error, &outcome.sites, has_density))),
        }
    };
    let mut radii = RADII.into_iter().flat_map(|radius| [radius; TRIES_PER_RADIUS]);
    let mut best = attempt(0.0, &[]);
    while let Err(furthest) = &best
        && depends_on_point(&furthest.error)
        && let Some(radius) = radii.next()
    {
        // The failure furthest into the model is the one that no point avoids.
        match attempt(radius, &[]) {
            Err(failure) if depends_on_point(&failure.error) && failure.site <= furthest.site => {}
            better => best = better,
        }
    }
    let outcome = best.or_else(|failure| {
        let Failure { error, setback, numbers, .. } = *failure;
        let patience = (SEARCH_NUMBERS / numbers.max(1)).clamp(PATIENCE.0, PATIENCE.1);
        let evaluate = |point: &Sites| attempt(0.0, point).map_err(|failure| failure.setback);
        depends_on_point(&error).then(|| search(setback, patience, evaluate)).flatten().ok_or(error)
    })?;
    let sites = &outcome.sites;
    for (name, _) in &model.starts {
        if !sites
            .iter()
            .any(|site| site.signature.name == *name && site.signature.role == Role::Latent)
        {
            let cause = "it has a start, but no latent site has this name; correct it";
            return Err(Problem::Shape(cause.into()).at(name));
        }
    }
    let start: Vec<f64> =
        sites.iter().flat_map(|site| &site.free).flat_map(|free| free.to_vec()).collect();
    if start.is_empty() && outcome.learnt.is_empty() {
        return Err(Error::NO_LATENTS);
    }
    Ok((outcome, start))
}

fn require_finite_gradient(sites: &[Site]) -> Result<(), Error> {
    let owners =
        sites.iter().flat_map(|site| (0..site.signature.free_size).map(move |index| (site, index)));
    match owners.zip(gradients(sites, 1)).find(|(_, slope)| !slope.is_finite()) {
        None => Ok(()),
        Some(((site, index), slope)) => {
            let cause = format!("the gradient in its element {index} is {slope}");
            Err(Problem::NoFiniteStart(cause).at(&site.signature.name))
        }
    }
}

/// An odd size that axes of data seldom share, so that a swap of axes shows as well.
const PROBE_DRAWS: usize = 3;

/// An error, at the first site that differs, unless a batch equals its draws evaluated alone.
fn require_separate_draws(target: &LogJoint) -> Result<(), Error> {
    let mut rng = Rng::new(1);
    let mut points = Vec::new();
    let mut alone = Vec::new();
    for _ in 0..PROBE_DRAWS {
        // Nearer and nearer to the start until the density is finite, since NaN would hide a difference.
        for radius in [1.0, 0.3, 0.1, 1e-2, 1e-3, 0.0] {
            let point: Vec<f64> =
                target.start().iter().map(|x| x + radius * (2.0 * rng.uniform() - 1.0)).collect();
            let sites = fingerprints(&target.sites(&point, false)?, 1).concat();
            if radius == 0.0 || sites.iter().all(|site| site[0].is_finite()) {
                points.extend(point);
                alone.push(sites);
                break;
            }
        }
    }
    let sites = target.sites(&points, false)?;
    for (position, (site, together)) in
        sites.iter().zip(fingerprints(&sites, PROBE_DRAWS)).enumerate()
    {
        if !together.iter().zip(&alone).all(|(together, alone)| agree(together, &alone[position])) {
            return Err(Problem::MixesDraws.at(&site.signature.name));
        }
    }
    Ok(())
}
