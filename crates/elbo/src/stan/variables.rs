//! From Stan's rows, in which the first index varies fastest, to named arrays.

use vi_stats::Variable;

/// Its indices, and its column.
type Element = (Vec<usize>, usize);

/// Where a variable's elements are in a row.
#[derive(Clone, Debug, PartialEq)]
pub struct Placement {
    pub name: String,
    shape: Vec<usize>,
    /// Row-major.
    pub columns: Vec<usize>,
}

impl Placement {
    /// From `rows` of this `width`, end to end.
    pub fn variable(&self, rows: &[f64], width: usize) -> Variable {
        let mut values = Vec::with_capacity(rows.len() / width * self.columns.len());
        for row in rows.chunks_exact(width) {
            values.extend(self.columns.iter().map(|&column| row[column]));
        }
        Variable::new(&self.name, self.shape.clone(), values)
    }
}

/// `a.2.1` is an element of `a`. A part of a tuple or of a complex number, such as `t.2:1` or
/// `z.2.real`, belongs to the variable `t:1` or `z.real`.
pub fn parse(name: &str) -> (String, Vec<usize>) {
    let (mut variable, mut indices) = (String::new(), Vec::new());
    for (depth, part) in name.split(':').enumerate() {
        for (position, piece) in part.split('.').enumerate() {
            match piece.parse() {
                Ok(index @ 1..) if position > 0 => indices.push(index),
                _ if position > 0 => variable.extend([".", piece]),
                _ => variable.extend([if depth > 0 { ":" } else { "" }, piece]),
            }
        }
    }
    (variable, indices)
}

/// The variables that have these elements, in the order of their first.
pub fn placements(names: &[String]) -> Vec<Placement> {
    let mut elements: Vec<(String, Vec<Element>)> = Vec::new();
    for (column, name) in names.iter().enumerate() {
        let (name, indices) = parse(name);
        match elements.iter_mut().rfind(|known| known.0 == name) {
            Some(known) => known.1.push((indices, column)),
            None => elements.push((name, vec![(indices, column)])),
        }
    }
    let placed = |(name, mut own): (String, Vec<Element>)| {
        own.sort();
        let last = own[own.len() - 1].0.clone();
        let is_full = last.iter().product::<usize>() == own.len();
        let shape = if is_full { last } else { vec![own.len()] };
        Placement { name, shape, columns: own.into_iter().map(|element| element.1).collect() }
    };
    elements.into_iter().map(placed).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arrays_tuples_and_complex_numbers_are_gathered() {
        let names = "a.1.1,a.2.1,a.1.2,a.2.2,s,t.1:1,t.1:2.1,t.2:1,t.2:2.1,z.1.real,z.1.imag";
        let found = placements(&Vec::from_iter(names.split(',').map(String::from)));
        let found =
            found.iter().map(|own| format!("{} {:?} {:?}", own.name, own.shape, own.columns));
        let expected = [
            "a [2, 2] [0, 2, 1, 3]",
            "s [] [4]",
            "t:1 [2] [5, 7]",
            "t:2 [2, 1] [6, 8]",
            "z.real [1] [9]",
            "z.imag [1] [10]",
        ];
        assert_eq!(Vec::from_iter(found), expected);
    }
}
