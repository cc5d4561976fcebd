//! Whether work fits in memory. A failed allocation aborts the process, so this is asked first.

use std::fmt;

use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

/// Less than this many bytes is not worth the question.
const SMALL: f64 = 32e6;
/// Each limit's line in `/proc/self/limits`, its use in `/proc/self/status`, and its name to a user.
/// Last is what may go unused: the allocator reserves 64 MiB of addresses for a new thread.
const LIMITS: [(&str, &str, &str, f64); 2] = [
    ("Max address space", "VmSize:", "under `ulimit -v`", 68e6),
    ("Max data size", "VmData:", "under `ulimit -d`", 0.0),
];

/// Work that does not fit. It reads on from "needs", with totals that include what is in use.
#[derive(Clone, Copy, Debug)]
pub struct Shortage {
    more: f64,
    room: Room,
}

/// One bound on memory, in bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Room {
    used: f64,
    free: f64,
    place: &'static str,
}

impl Shortage {
    /// If this many more numbers of 8 bytes would pass the least of the machine's free memory, the
    /// cgroup's limit and the process's own limits.
    pub fn of(numbers: f64) -> Option<Self> {
        let more = 8.0 * numbers;
        if more < SMALL {
            return None;
        }
        let read = |name| std::fs::read_to_string(format!("/proc/self/{name}")).unwrap_or_default();
        let rooms = of_system().into_iter().chain(of_process(&read("limits"), &read("status")));
        let room = rooms.min_by(|a, b| a.free.total_cmp(&b.free))?;
        (more > room.free).then_some(Self { more, room })
    }
}

impl fmt::Display for Shortage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Room { used, free, place } = self.room;
        let (needed, available) = (size(used + self.more), size(used + free));
        write!(f, "about {needed} of memory, and {available} is available {place}")
    }
}

fn size(bytes: f64) -> String {
    match bytes {
        ..1e9 => format!("{:.0} MB", bytes / 1e6),
        ..1e10 => format!("{:.2} GB", bytes / 1e9),
        ..1e12 => format!("{:.1} GB", bytes / 1e9),
        _ => format!("{:.1} TB", bytes / 1e12),
    }
}

fn of_system() -> Vec<Room> {
    let (mut system, Ok(own)) = (System::new(), sysinfo::get_current_pid()) else {
        return Vec::new();
    };
    system.refresh_memory();
    let memory = ProcessRefreshKind::nothing().with_memory();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[own]), false, memory);
    // A system that tells nothing gives a total of 0.
    let Some(process) = system.process(own).filter(|_| system.total_memory() > 0) else {
        return Vec::new();
    };
    let room = |free: u64, place| Room { used: process.memory() as f64, free: free as f64, place };
    let mut rooms = vec![room(system.available_memory(), "on this machine")];
    // A cgroup's own figure for what is free counts cached files as used.
    let cgroup = process.cgroup_limits().or_else(|| system.cgroup_limits());
    rooms.extend(cgroup.map(|cgroup| {
        room(cgroup.total_memory.saturating_sub(cgroup.rss), "to this container or job")
    }));
    rooms
}

/// From the text of those two files of Linux.
fn of_process(limits: &str, status: &str) -> Vec<Room> {
    let figure = |text: &str, label: &str| -> Option<f64> {
        let rest = text.lines().find_map(|line| line.strip_prefix(label))?;
        rest.split_whitespace().next()?.parse().ok()
    };
    let room = |(limit, usage, place, reserve)| {
        let (limit, used) = (figure(limits, limit)?, 1024.0 * figure(status, usage)? + reserve);
        Some(Room { used, free: limit - used, place })
    };
    LIMITS.into_iter().filter_map(room).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_soft_limits_count_less_what_is_in_use() {
        let limits = "Max data size             unlimited            unlimited            bytes\n\
                      Max address space         4000000000           8000000000           bytes\n";
        let rooms = of_process(limits, "VmSize:\t  250000 kB\nVmData:\t    9000 kB\n");
        assert_eq!(rooms, [Room { used: 324e6, free: 3676e6, place: "under `ulimit -v`" }]);
        assert_eq!(
            Shortage { more: 12e9, room: rooms[0] }.to_string(),
            "about 12.3 GB of memory, and 4.00 GB is available under `ulimit -v`"
        );
    }

    #[test]
    fn no_machine_has_an_exabyte_and_any_that_runs_the_tests_has_forty_megabytes() {
        assert!(Shortage::of(1e18).is_some() && Shortage::of(5e6).is_none());
    }
}
