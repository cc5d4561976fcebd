//! The memory of each kind of fit.

use vi_cavi::{Cells, PoissonFactorisation};
use vi_core::Method;
use vi_data::Cache;
use vi_models::{distinct_rows, merges_rows};
use vi_stats::internal::DrawBudget;
use vi_stats::{BatchSource, Corpus, InputError, Matrix, RegressionData, Share, Team};

use super::need::{Need, require};
use crate::error::{Result, agree};
use crate::rows::Keeping;
use crate::sampling::SPARING;
use crate::settings::{Algorithm, GuideKind, Settings};

const FIT: &str = "this fit";
const STREAM: &str = "read the file in pieces with `--batch-size 1000 --stream-above 0`";
const GROUP_OR_STREAM: &str = "make a factor of many levels a group with `(1|name)`, or read the \
    file in pieces with `--batch-size 1000 --stream-above 0`";
/// A large fit reports this many terms of each topic, or columns of each factor.
pub const REPORTED: usize = 10;
const LOWER_K: &str = "lower `-k`";
/// A parameter's name and summary; and the state of its ascent by gradients.
const SUMMARY: f64 = 40.0;
const ASCENT: f64 = 50.0;

/// The draws that a regression keeps of the default fit.
pub const KEPT: DrawBudget = DrawBudget { fewest: 200, ..DrawBudget::SAMPLED };

/// How a method makes its draws, unless more are asked for. At its peak it holds `copies` of each.
#[derive(Clone, Copy)]
pub(super) struct Drawing {
    pub budget: DrawBudget,
    copies: f64,
}

const CLOSED_FORM: Drawing = Drawing { budget: DrawBudget::CLOSED_FORM, copies: 2.3 };
const SPARE: Drawing = Drawing { budget: SPARING, ..CLOSED_FORM };
pub(super) const ADVI: Drawing = Drawing { budget: DrawBudget::SAMPLED, copies: 3.5 };
/// A regression's draws are also held in standardised form.
const REGRESSION_ADVI: Drawing = Drawing { copies: 5.2, ..ADVI };
const CHECKED: Drawing = Drawing { budget: DrawBudget { fewest: KEPT.most, ..KEPT }, copies: 7.5 };

/// The states of chains through a sparse structure, which may run on to twice their length, and their draws.
const SPARSE: Drawing =
    Drawing { budget: DrawBudget { numbers: 1 << 27, fewest: 2000, most: 4000 }, copies: 3.2 };

impl Drawing {
    /// With the ascent and the summaries.
    pub fn peak(self, parameters: f64, draws: f64) -> f64 {
        let ascent = if self.copies > CLOSED_FORM.copies { ASCENT } else { 0.0 };
        parameters * (self.copies * draws + ascent.max(SUMMARY))
    }

    /// `smaller` says how to have fewer parameters.
    fn need(mut self, parameters: usize, settings: &Settings, smaller: &'static str) -> Need {
        // Given a count to keep, every method makes at least as many as ADVI would.
        if settings.draws.is_some() && self.budget.numbers > SPARING.numbers {
            self.budget.numbers = ADVI.budget.numbers;
        }
        let fewest = self.budget.count(parameters) as f64;
        let draws = fewest.max(settings.draws.unwrap_or(0) as f64);
        // ADVI holds the best fit so far while it makes the next.
        if self.copies > CLOSED_FORM.copies && settings.restarts.is_some_and(|starts| starts > 1) {
            self.copies += 1.0;
        }
        Need {
            numbers: self.peak(parameters as f64, draws),
            purpose: format!("{draws} draws of {parameters} parameters"),
            remedy: if draws > fewest { "lower `--draws`" } else { smaller },
        }
    }
}

/// Checks `needs` on every rank, once each thread has allocated and so taken its address space.
fn check(team: &Team, needs: impl FnOnce() -> Result<()>) -> Result<()> {
    rayon::broadcast(|_| std::hint::black_box(Box::new(0_u8)));
    agree(team, needs())
}

/// Closed-form fits run their starts side by side.
fn starts_at_once(settings: &Settings) -> f64 {
    settings.restarts.unwrap_or(1).min(rayon::current_num_threads() + 1) as f64
}

/// The rows that this process works on at once.
fn held_rows<B: Send + Sync>(data: &Share<B>) -> usize {
    let source = data.source();
    source.whole().map_or(source.rows().min(source.rows_at_once()), |_| source.rows())
}

/// `method` is the one that runs.
pub fn regression(
    settings: &Settings,
    method: Algorithm,
    guide: Option<GuideKind>,
    (is_ard, predictors): (bool, usize),
    data: &Share<RegressionData>,
) -> Result<()> {
    let outline = data.source().read(&[])?;
    let levels = || outline.groups().iter().map(|group| group.levels.len());
    let (columns, groups) = (outline.columns().len(), outline.groups().len());
    let (terms, rows) = (predictors * outline.width(), held_rows(data));
    let is_closed = matches!(method, Algorithm::Cavi | Algorithm::Gva);

    let parameters = terms + groups + 1 + if is_ard { columns } else { 0 };
    let is_sparse = method == Algorithm::Auto
        && groups > 0
        && data.source().whole().is_some()
        && data.team().ranks() == 1
        && vi_core::Auto::new().takes_structure_from().is_some_and(|fewest| parameters >= fewest);
    let drawing = match method {
        Algorithm::Cavi | Algorithm::Svi | Algorithm::Gva | Algorithm::Collapsed => CLOSED_FORM,
        Algorithm::Advi => REGRESSION_ADVI,
        Algorithm::Auto if is_sparse => SPARSE,
        Algorithm::Auto => CHECKED,
    };
    let smaller =
        if is_closed { "use fewer terms" } else { "use fewer terms, or `--method cavi` or `gva`" };
    // All but the largest group's levels are dense in closed form.
    let (order, squares) = match guide {
        _ if is_closed => (terms - levels().max().unwrap_or(0), 20.0 * starts_at_once(settings)),
        Some(GuideKind::FullRank) => (terms, 25.0),
        _ => (columns, 12.0),
    };
    let needs = |(distinct, is_merged): (usize, bool)| {
        // A standardised copy, and for gradients perhaps a sorted one of the distinct rows.
        let cells = match (is_closed || is_ard, data.source().whole()) {
            (_, None) => 4 * rows,
            (false, _) if is_merged => 2 * distinct,
            _ => rows,
        };
        let design = Need {
            numbers: cells as f64 * (columns + groups) as f64
                + (if is_sparse { 12.0 } else { 8.0 }) * rows as f64,
            purpose: format!("copies of a design matrix of {rows} rows and {columns} columns"),
            remedy: GROUP_OR_STREAM,
        };
        let dense = Need {
            numbers: squares * (order as f64).powi(2),
            purpose: format!("the covariances of {order} terms"),
            remedy: match guide {
                Some(GuideKind::FullRank) => "use `--guide low-rank`",
                _ if order > columns => "use `--method advi`",
                _ => "make a factor of many levels a group with `(1|name)`, or use fewer terms",
            },
        };
        // Four factors of eight lanes each, and the products that make them.
        let pairs = groups * groups.saturating_sub(1) / 2;
        let entries = (terms * (columns + 1) + (distinct * pairs).min(terms * terms / 2)) as f64;
        let sparse = Need {
            numbers: if is_sparse { 48.0 * entries } else { 0.0 },
            purpose: format!("the precision of {terms} terms"),
            remedy: "use fewer terms, or `--method advi`",
        };
        [design, dense, sparse, drawing.need(parameters, settings, smaller)]
    };
    // Counting the distinct rows takes a pass, so it is left until it could matter.
    let distinct =
        || data.source().whole().map_or((rows, true), |all| (distinct_rows(all), merges_rows(all)));
    check(data.team(), || {
        require(FIT, &needs((rows, true))).or_else(|_| require(FIT, &needs(distinct())))
    })
}

/// A rank's rows, if they are about to be read from their `cache` into memory.
pub fn share<B: Send + Sync + 'static>(
    cache: &Cache<B>,
    keeping: Keeping,
    width: fn(&B) -> usize,
) -> Result<()> {
    let (rows, columns) = (cache.rows(), width(&cache.read(&[])?));
    let numbers = if keeping == Keeping::Memory { rows as f64 * columns as f64 } else { 0.0 };
    let purpose = format!("this rank's {rows} rows");
    require(FIT, &[Need { numbers, purpose, remedy: STREAM }])
}

pub fn mixture(
    settings: &Settings,
    k: usize,
    (by_advi, is_full): (bool, bool),
    data: &Share<Matrix>,
) -> Result<()> {
    let (rows, columns) = (held_rows(data), data.source().read(&[])?.columns());
    InputError::require_components(k, data.rows())?;
    let (drawing, starts) = if by_advi { (ADVI, 1.0) } else { (SPARE, starts_at_once(settings)) };
    let sample = data.rows().min((100 * k).max(if is_full { 20_000 } else { 4096 }));
    let start = Need {
        numbers: (2.0 + 3.0 * starts + if by_advi { 4.0 } else { 0.0 }) * (sample * columns) as f64,
        purpose: format!("a start on {sample} rows of {columns} columns"),
        remedy: "lower `-k` or `--restarts`, or choose fewer `--columns`",
    };
    let batch = settings.batch_size.unwrap_or(rows).min(rows);
    let step = Need {
        numbers: batch as f64 * if by_advi { 2.0 * (k + 2) as f64 } else { starts },
        purpose: format!("a step on {batch} rows"),
        remedy: "take steps on fewer with `--batch-size`",
    };
    let entries = if is_full { columns.saturating_mul(columns) } else { 0 };
    let threads = rayon::current_num_threads().min(64) as f64;
    let squares = Need {
        numbers: (16.0 * starts + 3.0 * threads) * k as f64 * entries as f64
            + if is_full { starts * (sample * k) as f64 } else { 0.0 },
        purpose: format!("{k} covariance matrices of {columns} columns"),
        remedy: "use `--model diagonal`, or choose fewer `--columns`",
    };
    let smaller = if is_full { squares.remedy } else { LOWER_K };
    let draws = drawing.need(k.saturating_mul(2 * columns + 1 + entries), settings, smaller);
    check(data.team(), || require(FIT, &[start, step, squares, draws]))
}

/// Some models have a parameter for the size of each row.
pub fn factors(settings: &Settings, k: usize, has_sizes: bool, counts: &Matrix) -> Result<()> {
    let (rows, columns) = (counts.rows(), counts.columns());
    InputError::require_components(k, rows.min(columns))?;
    let missing = counts.values().iter().filter(|count| count.is_nan()).count();
    let start = Need {
        numbers: (rows * columns + 3 * missing.min(rows * columns - missing)) as f64,
        purpose: format!("a copy of {rows} rows of {columns} columns"),
        remedy: "choose fewer `--columns`, or use `elbo topics`, which skips the zeros",
    };
    let sizes = if has_sizes { rows } else { 0 };
    let draws = ADVI.need((rows + columns) * k + sizes, settings, LOWER_K);
    check(&Team::default(), || require(FIT, &[start, draws]))
}

/// By CAVI or SVI.
pub fn sparse_factors(
    settings: &Settings,
    k: usize,
    data: &Share<Vec<Cells>>,
    columns: usize,
    in_batches: bool,
) -> Result<()> {
    InputError::require_components(k, data.rows().min(columns))?;
    let (threads, starts) = (rayon::current_num_threads().min(64) as f64, starts_at_once(settings));
    let saves = if settings.checkpoint.is_some() { 4.0 } else { 0.0 };
    // Halving the rows for threads leaves up to seven sums waiting on each.
    let factors = Need {
        numbers: ((if in_batches { 12.0 } else { 8.0 }) * starts + 7.0 * threads + 3.0 * saves)
            * (k + 8) as f64
            * columns as f64,
        purpose: format!("{k} factors of {columns} columns"),
        remedy: "lower `-k` or `--threads`",
    };
    let rows = if in_batches { 0 } else { data.source().rows() };
    let weights = Need {
        numbers: (starts + saves) * (k + 2) as f64 * rows as f64,
        purpose: format!("the weights of {rows} rows"),
        remedy: "take steps on a few at a time with `--batch-size`",
    };
    let draws = SPARE.need(factor_parameters(data.rows(), columns, k), settings, LOWER_K);
    check(data.team(), || require(FIT, &[factors, weights, draws]))
}

/// Those that a factorisation in closed form reports.
pub fn factor_parameters(rows: usize, columns: usize, k: usize) -> usize {
    k * if PoissonFactorisation::reports_all(rows, columns, k) {
        rows + columns
    } else {
        columns.min(REPORTED)
    }
}

/// Room for this many more `cells` of a sparse matrix.
pub fn cells(cells: usize) -> Result<()> {
    let purpose = "the cells of the matrix".into();
    require(FIT, &[Need { numbers: 2.5 * cells as f64, purpose, remedy: STREAM }])
}

/// The collapsed update keeps each cell's shares of the topics, in single precision.
pub fn collapsed(settings: &Settings, k: usize, data: &Share<Corpus>, terms: usize) -> Result<()> {
    let count = |own: &Corpus| (0..own.documents()).map(|row| own.document(row).terms.len()).sum();
    let cells: usize = data.source().whole().map_or(0, count);
    let saves = if settings.checkpoint.is_some() { 2.5 } else { 0.0 };
    let shares = Need {
        numbers: cells as f64
            * (3.0 + (0.5 * starts_at_once(settings) + saves) * k.next_multiple_of(8) as f64)
            + 6.0 * starts_at_once(settings) * k as f64 * terms as f64,
        purpose: format!("the shares of {k} topics in {cells} cells"),
        remedy: "lower `-k`, or use `--method cavi` or `svi`",
    };
    check(data.team(), || require(FIT, &[shares]))
}

pub fn topics(
    settings: &Settings,
    k: usize,
    data: &Share<Corpus>,
    terms: usize,
    in_batches: bool,
) -> Result<()> {
    InputError::require_components(k, data.rows())?;
    // Each thread sums into its own copy of the topics, and a checkpoint takes more.
    let threads = rayon::current_num_threads().min(64) as f64;
    let saves = if settings.checkpoint.is_some() { 5.0 } else { 0.0 };
    let copies =
        (if in_batches { 9.0 } else { 5.0 }) * starts_at_once(settings) + 1.5 * threads + saves;
    let topics = Need {
        numbers: copies * k as f64 * terms as f64,
        purpose: format!("{k} topics of {terms} terms"),
        remedy: "lower `-k` or `--threads`, or drop rare words with `--min-count`",
    };
    let documents = if in_batches { 0 } else { data.source().rows() };
    let proportions = Need {
        numbers: (starts_at_once(settings) + saves) * k as f64 * documents as f64,
        purpose: format!("the proportions of {documents} documents"),
        remedy: "take steps on a few at a time with `--batch-size`",
    };
    let draws = SPARE.need(k * terms.min(REPORTED), settings, LOWER_K);
    check(data.team(), || require(FIT, &[topics, proportions, draws]))
}
