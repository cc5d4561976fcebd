//! A curve whose smoothness is inferred.

/// The columns of a penalised curve. Their weights are normal about 0, with one sd that is inferred.
///
/// A fit calls the weights `name[1]` and so on, and their sd `sd(name)`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Smooth {
    /// Its name, such as `s(age)`.
    pub name: String,
    /// Each has a value for each row.
    pub columns: Vec<Vec<f64>>,
}

impl Smooth {
    /// The default prior of the sd suits columns whose mean squares are about 1.
    pub fn new(name: &str, columns: Vec<Vec<f64>>) -> Self {
        Self { name: name.to_owned(), columns }
    }

    /// The name of its sd in a fit.
    pub fn sd_name(&self) -> String {
        format!("sd({})", self.name)
    }
}
