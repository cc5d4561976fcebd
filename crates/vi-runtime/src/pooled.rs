//! What the whole data say, when each process has only a [`Share`] of them.

use crate::{Corpus, InputError, Matrix, Share};

impl Matrix {
    /// Each column's mean and sd (divisor n), unless there are no rows. The sd of a constant column
    /// is exactly 0.
    pub fn moments(&self) -> Vec<(f64, f64)> {
        Share::new(self).unchecked_moments().unwrap_or_default()
    }
}

impl Share<'_, Matrix> {
    /// Each column's mean and sd (divisor n) over all ranks. A value that is not finite is an error.
    pub fn moments(&self) -> Result<Vec<(f64, f64)>, InputError> {
        let names = self.names()?;
        self.check(|batch| batch.require_columns(&names).and_then(|()| batch.require_finite()))?;
        let moments = self.unchecked_moments()?;
        for (name, &(mean, sd)) in names.iter().zip(&moments) {
            InputError::require_squarable(&format!("column {name}"), [mean, sd])?;
        }
        Ok(moments)
    }

    /// From the first row as the origin, so that a constant column's sd is exactly 0.
    fn unchecked_moments(&self) -> Result<Vec<(f64, f64)>, InputError> {
        if self.rows() == 0 {
            return Err(InputError::empty("data", "rows"));
        }
        let first = self.select(&[0])?;
        let offsets = self.average(first.values(), |distance| distance)?;
        let means =
            Vec::from_iter(first.values().iter().zip(offsets).map(|(x, offset)| x + offset));
        let variances = self.average(&means, |distance| distance * distance)?;
        Ok(means.into_iter().zip(variances.into_iter().map(f64::sqrt)).collect())
    }

    /// The mean of a `term` of each column's distances from its `origin`.
    fn average(&self, origin: &[f64], term: impl Fn(f64) -> f64) -> Result<Vec<f64>, InputError> {
        let mut totals = vec![0.0; origin.len()];
        self.check(|batch| {
            for row in batch.values().chunks_exact(origin.len()) {
                let cells = totals.iter_mut().zip(row).zip(origin);
                cells.for_each(|((total, x), origin)| *total += term(x - origin));
            }
            Ok(())
        })?;
        self.team().sum(&mut totals)?;
        Ok(totals.into_iter().map(|total| total / self.rows() as f64).collect())
    }

    /// The columns' names, which must be the same on every rank.
    #[doc(hidden)]
    pub fn names(&self) -> Result<Vec<String>, InputError> {
        let names = self.source().read(&[])?.names().to_vec();
        self.team().require_same("its columns", &names).map(|()| names)
    }

    /// These distinct `rows` of the whole data, on every rank.
    #[doc(hidden)]
    pub fn select(&self, rows: &[usize]) -> Result<Matrix, InputError> {
        let (places, own) = self.own_among(rows)?;
        let mut values = vec![0.0; rows.len() * own.columns()];
        for (place, row) in places.into_iter().zip(own.values().chunks_exact(own.columns())) {
            values[place * row.len()..][..row.len()].copy_from_slice(row);
        }
        self.team().sum(&mut values)?;
        Matrix::named(own.names(), values)
    }
}

impl Share<'_, Corpus> {
    /// The vocabulary, which must be the same in every batch, and the number of words of all ranks.
    #[doc(hidden)]
    pub fn vocabulary_and_words(&self) -> Result<(Vec<String>, f64), InputError> {
        let (vocabulary, mut words) = (self.source().read(&[])?.vocabulary().to_vec(), [0.0]);
        self.team().require_same("its vocabulary", &vocabulary)?;
        self.check(|batch| {
            words[0] += batch.words();
            InputError::require_alike(batch.vocabulary() == vocabulary, "vocabulary")
        })?;
        self.team().sum(&mut words).map(|()| (vocabulary, words[0]))
    }

    /// These distinct `documents` of the whole corpus, on every rank.
    #[doc(hidden)]
    pub fn select(&self, documents: &[usize]) -> Result<Corpus, InputError> {
        let (places, own) = self.own_among(documents)?;
        let entries = (0..own.documents()).map(|at| Vec::from_iter(own.document(at).entries()));
        let mut all = self.team().gather(Vec::from_iter(places.into_iter().zip(entries)))?.concat();
        all.sort_unstable_by_key(|document| document.0);
        Corpus::part(own.vocabulary(), all.into_iter().map(|document| document.1))
    }
}
