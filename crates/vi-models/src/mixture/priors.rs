//! The priors of the mixture's means and sds, on standardised columns.

use vi_stats::internal::ColumnScale;

/// The default sd of the log sds, unless the clusters are very narrow beside their column.
const LOG_SD_SD: f64 = 2.0;
/// Without a floor, a component on tied values would shrink until it underflowed. These are shares
/// of the narrowest cluster's sd, and of the column's.
const DEFAULT_FLOOR: f64 = 1e-2;
const GIVEN_FLOOR: f64 = 1e-3;

/// The settings of a [`LogNormalMixture`](super::LogNormalMixture).
#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    pub components: usize,
    pub concentration: f64,
    pub mean_sd: Option<f64>,
    pub log_sd_sd: Option<f64>,
    pub seed: u64,
}

/// Each list is by column.
pub(super) struct Priors {
    /// What standardises the columns.
    pub centres: Vec<f64>,
    pub scales: Vec<f64>,
    pub mean_sds: Vec<f64>,
    /// Of the logs of the sds, which are centred on 0.
    pub log_sd_sds: Vec<f64>,
    /// The sd of the narrowest cluster, or 1 under a given prior.
    pub narrowest: Vec<f64>,
    /// The least sd, as a share of that.
    pub floor: f64,
}

impl Priors {
    pub fn new(model: &Settings, columns: &[ColumnScale]) -> Self {
        // A constant column has no scale, and gets 1.
        let each = |of: &dyn Fn(&ColumnScale) -> f64| {
            columns.iter().map(|column| if column.sd > 0.0 { of(column) } else { 1.0 }).collect()
        };
        let (narrowest, floor) = match model.log_sd_sd {
            Some(_) => (vec![1.0; columns.len()], GIVEN_FLOOR),
            None => (each(&|column| column.narrowest / column.sd), DEFAULT_FLOOR),
        };
        // So wide that it pulls the narrowest cluster's sd by less than one row does.
        let weak = |narrowest: &f64| (-narrowest.ln()).sqrt().max(LOG_SD_SD);
        Self {
            centres: columns.iter().map(|column| column.mean).collect(),
            scales: each(&|column| column.sd),
            mean_sds: match model.mean_sd {
                Some(sd) => vec![sd; columns.len()],
                None => each(&|column| 0.5 * column.reach / column.sd),
            },
            log_sd_sds: narrowest.iter().map(|sd| model.log_sd_sd.unwrap_or(weak(sd))).collect(),
            narrowest,
            floor,
        }
    }

    pub fn least_sd(&self, column: usize) -> f64 {
        self.floor * self.narrowest[column]
    }
}
