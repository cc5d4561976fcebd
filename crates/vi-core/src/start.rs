//! The search for a point with a finite density, where points near the origin have none.
//!
//! There is no slope to follow, but a failure says how far the evaluation got: to which site, and to
//! which of its elements. So the search moves whole sites, then single elements, through every order
//! of magnitude, and keeps each move that gets further.

use vi_runtime::Rng;

/// The sizes tried, with either sign. Chosen.
const LEVELS: [f64; 20] = [
    1.0, 0.5, 2.0, 4.0, 8.0, 0.1, 16.0, 32.0, 64.0, 128.0, 256.0, 512.0, 0.01, 1e3, 1e4, 1e5, 1e6,
    1e-4, 1e8, 1e10,
];
/// Points at which every site has a level of its own, at random. Chosen.
const RANDOM_TRIES: usize = 256;
/// The evaluations in all, which bounds the time that an impossible model takes to be refused.
const MAX_TRIES: usize = 50_000;

/// A point, as the unconstrained numbers of each site.
pub(crate) type Sites = Vec<Vec<f64>>;

/// Where an evaluation failed.
#[derive(Default)]
pub(crate) struct Setback {
    /// How many sites it got past, and then how many elements.
    pub progress: (usize, usize),
    /// The datum that was out of bounds.
    pub datum: Option<f64>,
    /// The point, as far as it bears on the failure.
    pub point: Sites,
}

/// What `evaluate` gives at the first point that it accepts. The search gives up after `patience`
/// tries of one kind with no progress.
pub(crate) fn search<T>(
    mut best: Setback,
    patience: usize,
    mut evaluate: impl FnMut(&Sites) -> Result<T, Setback>,
) -> Option<T> {
    let (mut tries, mut by_element, mut stalls) = (0, false, 0);
    while stalls < 2 && tries < MAX_TRIES {
        let moves: Box<dyn Iterator<Item = Sites>> = match by_element {
            true => Box::new(element_moves(&best)),
            false => Box::new(site_moves(&best.point)),
        };
        let mut further = None;
        for point in moves.take(patience) {
            tries += 1;
            match evaluate(&point) {
                Ok(found) => return Some(found),
                Err(setback) if setback.progress > best.progress => {
                    further = Some(setback);
                    break;
                }
                Err(_) => {}
            }
        }
        match further {
            Some(setback) => (best, stalls) = (setback, 0),
            None => (by_element, stalls) = (!by_element, stalls + 1),
        }
    }
    None
}

fn levels() -> impl Iterator<Item = f64> {
    LEVELS.into_iter().flat_map(|level| [level, -level])
}

/// All sites, or one, at each level: constant, or rising or falling to it for an order to hold.
fn site_moves(point: &Sites) -> impl Iterator<Item = Sites> {
    let shapes: [fn(f64) -> f64; 3] = [|_| 1.0, |place| place, |place| 1.0 - place];
    let fill = |site: &mut Vec<f64>, level: f64, shape: fn(f64) -> f64| {
        let end = site.len() as f64 + 1.0;
        site.iter_mut().zip(1..).for_each(|(x, at)| *x = level * shape(f64::from(at) / end));
    };
    let sweep = move |chosen: Option<usize>, shape: usize| {
        let is_moved = move |at: usize| chosen.is_none_or(|chosen| chosen == at);
        let fewest = if shape == 0 { 1 } else { 2 };
        let is_new = (0..point.len()).any(|at| is_moved(at) && point[at].len() >= fewest);
        levels().filter(move |_| is_new).map(move |level| {
            let mut moved = point.clone();
            let sites = moved.iter_mut().enumerate().filter(|(at, _)| is_moved(*at));
            sites.for_each(|(_, site)| fill(site, level, shapes[shape]));
            moved
        })
    };
    let choices = move || [None].into_iter().chain((0..point.len()).rev().map(Some));
    let mut rng = Rng::new(0);
    let random = (0..RANDOM_TRIES).map(move |_| {
        let mut moved = point.clone();
        for site in &mut moved {
            let level = levels().nth((2.0 * LEVELS.len() as f64 * rng.uniform()) as usize);
            site.iter_mut().for_each(|x| *x = level.unwrap_or(1.0) * (0.5 + rng.uniform()));
        }
        moved
    });
    (0..shapes.len())
        .flat_map(move |shape| choices().flat_map(move |at| sweep(at, shape)))
        .chain(random)
}

/// The failing element's counterpart in each site: at or towards the datum, then at each level.
fn element_moves(Setback { progress, datum, point }: &Setback) -> impl Iterator<Item = Sites> {
    let set = move |site: usize, to: &dyn Fn(f64) -> f64| {
        let mut moved = point.clone();
        let x = &mut moved[site][progress.1 % point[site].len()];
        *x = to(*x);
        moved
    };
    let sites = move || (0..point.len()).rev().filter(|&site| !point[site].is_empty());
    // A positive parameter's coordinate is its log.
    let aims = datum.iter().flat_map(|datum| [*datum, datum.ln()]).filter(|aim| aim.is_finite());
    let aims = aims.flat_map(|aim| [1.0, 0.5, 0.25, 0.1].map(|share| (aim, share)));
    let aimed = aims.flat_map(move |(aim, share)| {
        sites().map(move |site| set(site, &|x| x + share * (aim - x)))
    });
    aimed.chain(levels().flat_map(move |level| sites().map(move |site| set(site, &|_| level))))
}
