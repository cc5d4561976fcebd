//! Where the latent coordinates' Hessian has entries, and how few gradients give them all.
//!
//! Coordinates that share no neighbour can be moved at once (Curtis, Powell and Reid, 1974). One with
//! many neighbours, such as an intercept, is a *hub*: it is moved alone, which gives its row too.

use vi_math::sparse::Pattern;

use super::gradients::Gradients;

/// The most gradients that a Hessian may take. Chosen.
const MOST_COLOURS: usize = 128;
/// How far a coordinate is moved to see whose slopes change, and the least change that is not rounding.
const MOVE: f64 = 0.1;
const LEAST_CHANGE: f64 = 1e-12;
const BATCH: usize = 32;

pub struct Colouring {
    pub pattern: Pattern,
    pub colours: Vec<Colour>,
}

#[derive(Clone, Default)]
pub struct Colour {
    /// The positions that are moved together.
    pub moved: Vec<usize>,
    /// Each is an entry, the position whose slope shows it, and the moved position that causes that.
    pub readings: Vec<[usize; 3]>,
}

impl Colouring {
    /// From a gradient for each `latent` coordinate, about `point`. None if the Hessian is too dense.
    pub fn find(gradients: &Gradients, point: &[f64], latent: &[usize]) -> Option<Self> {
        let graph = neighbours(gradients, point, latent)?;
        let mut order = latent.to_vec();
        order.sort_by_key(|&at| std::cmp::Reverse(graph[at].len()));
        let counts = (0..MOST_COLOURS.min(order.len())).filter(|&count| {
            count == 0 || graph[order[count - 1]].len() > graph[order[count]].len()
        });
        let colourings = counts.filter_map(|hubs| coloured(&graph, &order, hubs));
        let colour_of = colourings.min_by_key(|colours| colours.iter().max().copied())?;

        let edges = latent.iter().flat_map(|&a| graph[a].iter().map(move |&b| [a, b]));
        let pattern = Pattern::new(latent, edges);
        let mut colours = vec![Colour::default(); 1 + colour_of.iter().max()?];
        for &at in latent {
            let (own, cause) = (colour_of[at], pattern.position(at));
            // The lower colour reads an entry, and hubs have the lowest.
            let rows = graph[at].iter().filter(|&&other| colour_of[other] > own);
            let rows = rows.map(|&other| pattern.position(other)).chain([cause]);
            colours[own].readings.extend(rows.map(|row| [pattern.entry(row, cause), row, cause]));
            colours[own].moved.push(cause);
        }
        Some(Self { pattern, colours })
    }
}

fn neighbours(gradients: &Gradients, point: &[f64], latent: &[usize]) -> Option<Vec<Vec<usize>>> {
    let (home, mut graph, mut edges) = (gradients.at(point), vec![Vec::new(); point.len()], 0);
    for batch in latent.chunks(BATCH) {
        let mut points = point.repeat(batch.len());
        points.chunks_exact_mut(point.len()).zip(batch).for_each(|(row, &at)| row[at] += MOVE);
        for (slopes, &at) in gradients.at(&points).chunks_exact(point.len()).zip(batch) {
            slopes.iter().all(|slope| slope.is_finite()).then_some(())?;
            let has_changed = |&&row: &&usize| {
                row != at && (slopes[row] - home[row]).abs() > LEAST_CHANGE * home[row].abs()
            };
            for &row in latent.iter().filter(has_changed) {
                graph[at].push(row);
                graph[row].push(at);
                edges += 1;
            }
        }
        (edges <= 2 * MOST_COLOURS * latent.len()).then_some(())?;
    }
    for row in &mut graph {
        row.sort_unstable();
        row.dedup();
    }
    Some(graph)
}

/// A colour for each coordinate, of which the first `hubs` in this `order` have their own. No two others
/// of one colour are neighbours, or have one that is not a hub.
fn coloured(graph: &[Vec<usize>], order: &[usize], hubs: usize) -> Option<Vec<usize>> {
    let mut colours = vec![None; graph.len()];
    order[..hubs].iter().enumerate().for_each(|(colour, &hub)| colours[hub] = Some(colour));
    for &at in &order[hubs..] {
        let mut is_taken = [false; MOST_COLOURS];
        for &near in graph[at].iter().filter(|&&near| colours[near].is_none_or(|own| own >= hubs)) {
            let taken = graph[near].iter().chain([&near]).filter_map(|&other| colours[other]);
            taken.for_each(|colour| is_taken[colour] = true);
        }
        colours[at] = Some((hubs..MOST_COLOURS).find(|&colour| !is_taken[colour])?);
    }
    Some(colours.into_iter().map(Option::unwrap_or_default).collect())
}
