//! The order in which a graph's nodes are eliminated, and the fill that is kept.

use std::cmp::Reverse;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

/// A complete factor is worth this many products for each node and each edge: beyond, it takes longer
/// than the extra gradients that an incomplete one would cost. Chosen on the benchmark posteriors.
const PRODUCTS_PER_NODE: f64 = 1000.0;
const PRODUCTS_PER_EDGE: f64 = 100.0;
/// The products are listed, in up to 16 bytes each.
const MOST_PRODUCTS: f64 = 3e7;

/// A node is dense if it is joined to this share of the others: the least that can be afforded.
const DENSE_SHARES: [f64; 3] = [0.125, 0.5, 0.95];

/// Each node's neighbours, ascending.
pub(super) type Neighbours = Vec<Vec<u32>>;

pub(super) struct Elimination {
    /// The node at each position.
    pub order: Vec<u32>,
    /// The positions below each one's diagonal, ascending.
    pub columns: Vec<Vec<u32>>,
    /// Rows from here on have all their fill.
    pub dense_from: usize,
}

impl Elimination {
    pub fn new(graph: &Neighbours) -> Self {
        let edges = graph.iter().map(Vec::len).sum::<usize>() as f64 / 2.0;
        let affordable = PRODUCTS_PER_NODE * graph.len() as f64 + PRODUCTS_PER_EDGE * edges;
        match minimum_degree(graph) {
            Some((order, products)) if products <= affordable.min(MOST_PRODUCTS) => {
                Self::complete(graph, order)
            }
            _ => Self::incomplete(graph),
        }
    }

    /// A column's fill goes to the first column below it.
    fn complete(graph: &Neighbours, order: Vec<u32>) -> Self {
        let mut columns = later_neighbours(graph, &order);
        for position in 0..order.len() {
            let (done, later) = columns.split_at_mut(position + 1);
            let column = &mut done[position];
            column.sort_unstable();
            column.dedup();
            if let [parent, rest @ ..] = &column[..] {
                later[*parent as usize - position - 1].extend(rest);
            }
        }
        Self { order, columns, dense_from: 0 }
    }

    /// Colour by colour, the commonest first, so that the largest factor is eliminated exactly. Last come
    /// the nodes that are joined to many others, and only their rows have fill.
    pub fn incomplete(graph: &Neighbours) -> Self {
        let (size, colours) = (graph.len(), colours(graph));
        let is_dense =
            |node: u32, share: f64| graph[node as usize].len() as f64 >= share * size as f64;
        let fits = |&share: &f64| {
            let sparse = || (0..size as u32).filter(|&node| !is_dense(node, share));
            let ends = sparse().flat_map(|node| &graph[node as usize]);
            let (ends, dense) =
                (ends.filter(|&&end| !is_dense(end, share)).count(), size - sparse().count());
            0.5 * dense as f64 * (ends + dense * size) as f64 <= MOST_PRODUCTS
        };
        let share = DENSE_SHARES.into_iter().find(fits).unwrap_or(1.0);
        let (mut order, mut counts) = (Vec::from_iter(0..size as u32), vec![0; size]);
        colours.iter().for_each(|&colour| counts[colour as usize] += 1);
        order.sort_by_key(|&node| {
            let colour = colours[node as usize];
            (is_dense(node, share), Reverse(counts[colour as usize]), colour)
        });
        let dense_from = order.partition_point(|&node| !is_dense(node, share));
        let mut columns = later_neighbours(graph, &order);

        let words = (size - dense_from).div_ceil(64);
        let mut filled = vec![0_u64; size * words];
        for (position, column) in columns.iter_mut().enumerate() {
            let (own, later) = filled[position * words..].split_at_mut(words);
            column.sort_unstable();
            let sparse = column.partition_point(|&row| (row as usize) < dense_from);
            for bit in column.drain(sparse..).map(|row| row as usize - dense_from) {
                own[bit / 64] |= 1 << (bit % 64);
            }
            for &row in column.iter() {
                let theirs = &mut later[(row as usize - position - 1) * words..][..words];
                theirs.iter_mut().zip(&*own).for_each(|(theirs, own)| *theirs |= own);
            }
            let is_filled = |bit: usize| own[bit / 64] >> (bit % 64) & 1 == 1;
            let rows = (dense_from.max(position + 1)..size)
                .filter(|&row| position >= dense_from || is_filled(row - dense_from));
            column.extend(rows.map(|row| row as u32));
        }
        Self { order, columns, dense_from }
    }
}

/// The approximate minimum degree order, and about how many products its factor takes.
fn minimum_degree(graph: &Neighbours) -> Option<(Vec<u32>, f64)> {
    let (size, rows) = (graph.len(), graph.concat());
    let mut starts = vec![0_u32];
    graph.iter().for_each(|own| starts.push(starts[starts.len() - 1] + own.len() as u32));
    let matrix = SymbolicSparseColMatRef::new_checked(size, size, &starts, None, &rows);
    let (mut order, mut inverse) = (vec![0; size], vec![0; size]);
    let mut scratch = MemBuffer::new(amd::order_scratch::<u32>(size, rows.len()));
    let stack = MemStack::new(&mut scratch);
    let work = amd::order(&mut order, &mut inverse, matrix, Default::default(), stack).ok()?;
    Some((order, work.n_mult_subs_ldl))
}

/// For each position, those of its neighbours that come later.
fn later_neighbours(graph: &Neighbours, order: &[u32]) -> Vec<Vec<u32>> {
    let mut positions = vec![0; order.len()];
    (0..).zip(order).for_each(|(position, &node)| positions[node as usize] = position);
    let later = |(position, &node): (u32, &u32)| {
        let all = graph[node as usize].iter().map(|&other| positions[other as usize]);
        all.filter(|&other| other > position).collect()
    };
    (0..).zip(order).map(later).collect()
}

/// Each node takes the lowest that its earlier neighbours leave.
pub(super) fn colours(graph: &Neighbours) -> Vec<u32> {
    let (mut colours, mut taken_for) = (Vec::<u32>::new(), vec![usize::MAX; graph.len() + 1]);
    for (node, neighbours) in graph.iter().enumerate() {
        for &colour in neighbours.iter().filter_map(|&other| colours.get(other as usize)) {
            taken_for[colour as usize] = node;
        }
        colours.push(taken_for.iter().take_while(|&&taker| taker == node).count() as u32);
    }
    colours
}
