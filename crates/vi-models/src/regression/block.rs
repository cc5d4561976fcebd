//! Effects that share a covariance: a term's correlated columns, one column alone, or a smooth's weights.

use vi_core::prelude::*;
use vi_core::{InputError, Share};
use vi_design::{Group, RegressionData};
use vi_math::dense::{self, matrix, matrix_mut};

use super::glmm::Settings;
use super::named::{CORRELATIONS, Prior};
use super::priors::ScalePrior;

/// The default concentration of a correlation matrix, which leans a little away from ±1.
pub const DEFAULT_LKJ: f64 = 2.0;

/// The rows of a lower triangle, each entry with a number for each draw.
pub(super) type Root = Vec<Vec<Tensor<2>>>;

/// One column's effects.
#[derive(Clone)]
pub(super) struct Member {
    pub name: String,
    pub labels: Vec<String>,
    pub prior: Prior,
    /// That of a default prior of its sd.
    pub unit: f64,
    /// The names of its correlations with the earlier members.
    pub correlations: Vec<String>,
}

impl Member {
    pub fn sd_name(&self) -> String {
        format!("sd({})", self.name)
    }
}

#[derive(Clone)]
pub(super) struct Block {
    pub members: Vec<Member>,
    concentration: f64,
    /// None without a slope.
    pub standard: Option<Standard>,
    /// Whether the priors are on the standard effects, as the default ones are, so that no origin or
    /// unit of a column matters.
    pub has_standard_priors: bool,
}

/// What is fitted are the effects of columns that are uncorrelated and of mean square 1. These upper
/// triangles, row-major, take them to the reported effects and back.
#[derive(Clone)]
pub(super) struct Standard {
    pub to_effects: Vec<f64>,
    from_effects: Vec<f64>,
}

impl Standard {
    /// From the columns' mean `squares` and products, unless they are collinear.
    fn new(squares: &[f64], order: usize) -> Option<Self> {
        /// The share of a column's size that the earlier ones must leave.
        const LEAST_LEFT: f64 = 1e-6;
        let (lower, mut to_effects) = (dense::cholesky(squares, order)?, dense::identity(order));
        let mut pivots = dense::diagonal(&lower, order).zip(dense::diagonal(squares, order));
        pivots.all(|(left, square)| left > LEAST_LEFT * square.sqrt()).then_some(())?;
        dense::solve_lower_transposed(matrix(&lower, order), matrix_mut(&mut to_effects, order));
        let from_effects = (0..order * order).map(|at| lower[at % order * order + at / order]);
        Some(Self { to_effects, from_effects: from_effects.collect() })
    }

    /// For collinear columns, which are only divided by their `sizes`.
    fn of_sizes(sizes: &[f64]) -> Self {
        let diagonal = |power: i32| {
            let pairs = (0..sizes.len()).flat_map(|a| (0..sizes.len()).map(move |b| (a, b)));
            pairs.map(|(a, b)| f64::from(a == b) * sizes[a].powi(power)).collect()
        };
        Self { to_effects: diagonal(-1), from_effects: diagonal(1) }
    }
}

/// The name of the site that is fitted in place of a reported one.
fn inner(name: &str) -> String {
    format!("inner {name}")
}

impl Block {
    /// Those of every predictor in turn, each one's smooths first. `outline` has the terms of the `rows`,
    /// and `unit` is the predictor's.
    pub fn all(
        settings: &Settings,
        rows: &Share<RegressionData>,
        outline: &RegressionData,
        unit: f64,
    ) -> Result<Vec<Self>, InputError> {
        let (named, squares, mut blocks) =
            (&settings.named, mean_squares(rows, outline)?, Vec::new());
        let member = |name: String, labels, unit, correlations| {
            let prior = named.get(&format!("sd({name})")).unwrap_or(settings.scale_prior.into());
            Member { name, labels, prior, unit, correlations }
        };
        let (concentration, is_default) = match named.get(CORRELATIONS) {
            Some(Prior::Lkj(concentration)) => (concentration, false),
            _ => (DEFAULT_LKJ, true),
        };
        for suffix in settings.family.suffixes() {
            for smooth in outline.smooths() {
                let name = format!("{}{suffix}", smooth.name);
                let labels = (1..=smooth.columns.len()).map(|at| format!("{name}[{at}]")).collect();
                let members = vec![member(name, labels, unit, Vec::new())];
                blocks.push(Self {
                    members,
                    concentration,
                    standard: None,
                    has_standard_priors: false,
                });
            }
            for (groups, squares) in Group::blocks(outline.groups()).zip(&squares) {
                let groups = Vec::from_iter(groups.iter().map(|group| group.suffixed(&suffix)));
                let sizes = Vec::from_iter(
                    dense::diagonal(squares, groups.len())
                        .map(|x| if x > 0.0 { x.sqrt() } else { 1.0 }),
                );
                let of_group = |(at, (group, size)): (usize, (&Group, &f64))| {
                    let correlations =
                        groups[..at].iter().map(|earlier| earlier.correlation_name(group));
                    member(
                        group.name.clone(),
                        group.effect_names(),
                        unit / size,
                        correlations.collect(),
                    )
                };
                let mut members =
                    Vec::from_iter(groups.iter().zip(&sizes).enumerate().map(of_group));
                let is_weak = |own: &Member| own.prior == ScalePrior::WeaklyInformative.into();
                let standard = Standard::new(squares, members.len());
                let has_standard_priors = standard.is_some()
                    && members.len() > 1
                    && is_default
                    && members.iter().all(is_weak);
                if has_standard_priors {
                    members.iter_mut().for_each(|member| member.unit = unit);
                }
                let has_slope = groups.iter().any(|group| group.slope.is_some());
                let standard =
                    has_slope.then(|| standard.unwrap_or_else(|| Standard::of_sizes(&sizes)));
                blocks.push(Self { members, concentration, standard, has_standard_priors });
            }
        }
        Ok(blocks)
    }

    /// The site of a member's effects.
    pub fn site(&self, member: &Member) -> String {
        if self.standard.is_some() { inner(&member.name) } else { member.name.clone() }
    }

    /// The [`inner`] sites, with the names of the reported parameters that they stand for.
    pub fn hidden(&self) -> impl Iterator<Item = (String, Vec<String>)> {
        let sds = self.members.iter().filter(|_| self.has_standard_priors).map(Member::sd_name);
        let effects = self.members.iter().filter(|_| self.standard.is_some());
        let correlations = self.members.iter().flat_map(|member| member.correlations.clone());
        let effects = effects.map(|member| (inner(&member.name), member.labels.clone()));
        sds.chain(correlations).map(|name| (inner(&name), vec![name])).chain(effects)
    }

    /// Declares the sds and the correlations, and gives the Cholesky factor of the covariance of the effects' sites.
    ///
    /// An LKJ matrix is one whose partial correlations are independent betas (Lewandowski, Kurowicka and
    /// Joe, 2009).
    pub fn declare(&self, m: &Context) -> Root {
        let (order, mut root) = (self.members.len(), Root::new());
        for member in &self.members {
            let name =
                if self.has_standard_priors { inner(&member.sd_name()) } else { member.sd_name() };
            let (mut left, mut row) = (member.prior.sample(m, &name, member.unit), Vec::new());
            for (column, name) in member.correlations.iter().enumerate() {
                let shape = self.concentration + 0.5 * (order - 2 - column) as f64;
                let share = Prior::Lkj(shape).sample(m, &inner(name), 1.0);
                row.push(left.clone() * (share.clone() * 2.0 - 1.0));
                left = left * (share.clone() * (-share + 1.0)).sqrt() * 2.0;
            }
            row.push(left);
            root.push(row);
        }
        match &self.standard {
            None => root,
            Some(standard) if self.has_standard_priors => {
                self.report(m, &mixed(&root, &standard.to_effects));
                root
            }
            Some(standard) => {
                self.report(m, &root);
                mixed(&root, &standard.from_effects)
            }
        }
    }

    /// Derives the correlations, and any sds that are not sites, from the reported effects' `root`.
    fn report(&self, m: &Context, root: &Root) {
        let sds = Vec::from_iter(root.iter().map(|row| dot(row, row).sqrt()));
        for (at, member) in self.members.iter().enumerate() {
            if self.has_standard_priors {
                m.derived(&member.sd_name(), sds[at].clone());
            }
            for (earlier, name) in member.correlations.iter().enumerate() {
                m.derived(
                    name,
                    dot(&root[at], &root[earlier]) / (sds[at].clone() * sds[earlier].clone()),
                );
            }
        }
    }

    /// Declares each member's site, given those of the earlier ones, and gives the reported effects.
    pub fn effects(&self, m: &Context, root: &Root) -> Vec<Tensor<2>> {
        let (mut effects, mut scores) = (Vec::new(), Vec::new());
        for (member, row) in self.members.iter().zip(root) {
            let (name, labels) = (&self.site(member), &member.labels);
            let (sd, mean) = (&row[row.len() - 1], (row.len() > 1).then(|| dot(&scores, row)));
            let own: Tensor<2> = match &mean {
                Some(mean) => m.sample_n(name, labels.len(), Normal::new(mean, sd)),
                None => m.sample_n(name, labels.len(), Normal::new(0.0, sd)),
            };
            if row.len() < root.len() {
                scores
                    .push(mean.into_iter().fold(own.clone(), |own, mean| own - mean) / sd.clone());
            }
            effects.push(own);
        }
        let Some(standard) = &self.standard else { return effects };
        let reported = |(at, (member, weights)): (usize, (&Member, &[f64]))| {
            let term = |at: usize| effects[at].clone() * weights[at];
            m.derived(
                &member.name,
                (at + 1..effects.len()).fold(term(at), |total, at| total + term(at)),
            )
        };
        self.members
            .iter()
            .zip(standard.to_effects.chunks(root.len()))
            .enumerate()
            .map(reported)
            .collect()
    }
}

/// As far as the shorter goes, which must not be empty.
fn dot(left: &[Tensor<2>], right: &[Tensor<2>]) -> Tensor<2> {
    let product = |at: usize| left[at].clone() * right[at].clone();
    (1..left.len().min(right.len())).fold(product(0), |total, at| total + product(at))
}

/// The Cholesky factor whose square is that of `mixing` × `root`, by Gram and Schmidt.
fn mixed(root: &Root, mixing: &[f64]) -> Root {
    let (order, mut basis, mut lower) = (root.len(), Vec::<Vec<Tensor<2>>>::new(), Root::new());
    for weights in mixing.chunks(order) {
        let entry = |column: usize| {
            let term = |at: usize| root[at][column].clone() * weights[at];
            (column + 1..order).fold(term(column), |total, at| total + term(at))
        };
        let (mut left, mut row) = (Vec::from_iter((0..order).map(entry)), Vec::new());
        for direction in &basis {
            let along = dot(&left, direction);
            left = left
                .into_iter()
                .zip(direction)
                .map(|(x, way)| x - along.clone() * way.clone())
                .collect();
            row.push(along);
        }
        let length = dot(&left, &left).sqrt();
        basis.push(left.into_iter().map(|x| x / length.clone()).collect());
        row.push(length);
        lower.push(row);
    }
    lower
}

/// For each run of correlated groups, the mean products of its columns, row-major.
fn mean_squares(
    rows: &Share<RegressionData>,
    outline: &RegressionData,
) -> Result<Vec<Vec<f64>>, InputError> {
    let blocks = || Group::blocks(outline.groups());
    if outline.groups().iter().all(|group| group.slope.is_none()) {
        return Ok(blocks().map(|_| vec![1.0]).collect());
    }
    let mut sums = vec![0.0; 1 + blocks().map(|block| block.len().pow(2)).sum::<usize>()];
    rows.check(|batch| {
        let counts = batch.counts();
        sums[0] += counts.iter().sum::<f64>();
        let pairs = Group::blocks(batch.groups())
            .flat_map(|block| block.iter().flat_map(move |a| block.iter().map(move |b| (a, b))));
        for (total, (a, b)) in sums[1..].iter_mut().zip(pairs) {
            *total += counts
                .iter()
                .enumerate()
                .map(|(row, n)| n * a.entry(row) * b.entry(row))
                .sum::<f64>();
        }
        Ok(())
    })?;
    rows.team().sum(&mut sums)?;
    let mut means = sums[1..].iter().map(|total| total / sums[0]);
    Ok(blocks().map(|block| means.by_ref().take(block.len().pow(2)).collect()).collect())
}
