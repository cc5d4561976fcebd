//! How the ranks on one machine divide its cores.

use std::fs;
use std::num::NonZero;

use serde::{Deserialize, Serialize};

use super::Team;
use crate::InputError;

/// Where a rank may run. The system is asked, since launchers do not say how they bound a rank.
#[derive(Debug, Serialize, Deserialize)]
struct Placement {
    machine: String,
    /// Ascending.
    cores: Vec<usize>,
    /// Fewer than the cores where a container has a quota, which its ranks share.
    usable: usize,
}

impl Placement {
    fn of_this_process() -> Self {
        let usable = std::thread::available_parallelism().map_or(1, NonZero::get);
        let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
        // Containers on one machine differ in their names, but not in this.
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").ok();
        Self {
            machine: boot.or_else(sysinfo::System::host_name).unwrap_or_default(),
            cores: allowed_cores(&status).unwrap_or_else(|| (0..usable).collect()),
            usable,
        }
    }

    /// Its share of each of its cores, among `all` the ranks.
    fn threads(&self, all: &[Self]) -> usize {
        let neighbours = Vec::from_iter(all.iter().filter(|other| other.machine == self.machine));
        let users = |core| {
            neighbours.iter().filter(|other| other.cores.binary_search(core).is_ok()).count()
        };
        let claims: usize = self.cores.iter().map(users).sum();
        let share = self.cores.len().pow(2) / claims.max(1);
        let has_quota = self.usable < self.cores.len();
        if has_quota { share.min(self.usable / neighbours.len()) } else { share }.max(1)
    }
}

/// From a line such as `Cpus_allowed_list: 0-3,8` of Linux's status of a process.
fn allowed_cores(status: &str) -> Option<Vec<usize>> {
    let list = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"))?;
    let mut cores = Vec::new();
    for range in list.trim().split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        cores.extend(first.parse::<usize>().ok()?..=last.parse().ok()?);
    }
    Some(cores)
}

/// The threads that keep this rank's cores busy, or None if it is alone. Every rank must ask.
pub fn threads_of_rank(team: &Team) -> Result<Option<usize>, InputError> {
    if team.ranks() == 1 {
        return Ok(None);
    }
    let all = team.gather(Placement::of_this_process())?;
    Ok(Some(all[team.rank()].threads(&all)))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each rank is a machine and a list of cores.
    fn threads(ranks: &[(&str, &str)], quota: usize) -> Vec<usize> {
        let all = Vec::from_iter(ranks.iter().map(|(machine, list)| {
            let cores =
                allowed_cores(&format!("Name:\telbo\nCpus_allowed_list:\t{list}\n")).unwrap();
            Placement { machine: (*machine).into(), usable: cores.len().min(quota), cores }
        }));
        all.iter().map(|own| own.threads(&all)).collect()
    }

    #[test]
    fn only_the_cores_that_ranks_share_are_divided() {
        let free = |ranks: &[(&str, &str)]| threads(ranks, usize::MAX);
        assert_eq!(free(&[("a", "0-15"), ("a", "0-15")]), [8, 8]);
        assert_eq!(free(&[("a", "0-3,8-11"), ("a", "4-7,12-15")]), [8, 8]);
        assert_eq!(free(&[("a", "0,8"), ("a", "1,9")]), [2, 2]);
        assert_eq!(free(&[("a", "0-7"), ("a", "8-15"), ("a", "0-7")]), [4, 8, 4]);
        assert_eq!(free(&[("a", "0-5"), ("b", "0-5"), ("b", "0-5")]), [6, 3, 3]);
        assert_eq!(free(&[("a", "0-1"); 3]), [1; 3]);
        assert_eq!(threads(&[("a", "0-31"), ("a", "32-63")], 6), [3, 3]);
    }
}
