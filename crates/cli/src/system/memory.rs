//! How much memory there is, and how much was used.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::field;

/// Memory that several processes of a machine may share: all of it, or a control group's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pool {
    /// The inode of the control group's folder, which is the same in every container.
    group: Option<u64>,
    bytes: u64,
}

/// Those that this process draws on.
pub fn pools() -> Vec<Pool> {
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let machine = kilobytes("/proc/meminfo", "MemTotal").map(|bytes| Pool { group: None, bytes });
    let mut pools = control_groups(Path::new("/sys/fs/cgroup"), &groups);
    pools.extend(machine);
    pools
}

/// The least share of the pools `own`, each divided among those of `all` ranks that draw on it.
fn least_share(own: &[Pool], all: &[&[Pool]]) -> Option<u64> {
    let sharers = |pool| all.iter().filter(|pools| pools.contains(pool)).count();
    own.iter()
        .map(|pool| pool.bytes / sharers(pool).max(1) as u64)
        .min()
}

/// The bytes that this process may count on, given its pools and those of all ranks on its machine.
pub fn available(own: &[Pool], all: &[&[Pool]]) -> u64 {
    let shared = least_share(own, all).into_iter();
    let own = [("Max address space", "VmSize"), ("Max data size", "VmData")]
        .into_iter()
        .filter_map(|(limit, used)| {
            let used = kilobytes("/proc/self/status", used).unwrap_or(0);
            Some(resource_limit(limit)?.saturating_sub(used))
        });
    shared.chain(own).min().unwrap_or(u64::MAX)
}

/// The most bytes that this process has had resident.
pub fn peak() -> Option<u64> {
    kilobytes("/proc/self/status", "VmHWM")
}

fn kilobytes(file: &str, name: &str) -> Option<u64> {
    let count: u64 = field(file, name)?.strip_suffix(" kB")?.parse().ok()?;
    Some(count << 10)
}

/// The soft limit that `ulimit` set, if it did.
fn resource_limit(name: &str) -> Option<u64> {
    let limits = fs::read_to_string("/proc/self/limits").ok()?;
    let values = limits.lines().find_map(|line| line.strip_prefix(name))?;
    values.split_whitespace().next()?.parse().ok()
}

/// The control groups that `groups` lists and their ancestors, where they have a limit, in either
/// version of the interface. This is how containers and Slurm confine a job.
fn control_groups(root: &Path, groups: &str) -> Vec<Pool> {
    let pools = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        let (root, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            "memory" => (root.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let pool = |group| {
            let folder = root.join(group);
            Some(Pool {
                bytes: fs::read_to_string(folder.join(file))
                    .ok()?
                    .trim()
                    .parse()
                    .ok()?,
                group: Some(fs::metadata(folder).ok()?.ino()),
            })
        };
        Some(Vec::from_iter(
            Path::new(group).ancestors().filter_map(pool),
        ))
    };
    groups.lines().filter_map(pools).flatten().collect()
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::{control_groups, least_share};

    #[test]
    fn a_limit_is_divided_among_the_ranks_under_it() {
        let root = tempfile::tempdir().unwrap();
        for (file, value) in [
            ("job/step/memory.max", "max\n"),
            ("job/a/memory.max", "2000\n"),
            ("job/b/memory.max", "2000\n"),
            ("job/memory.max", "5000\n"),
            ("memory/old/memory.limit_in_bytes", "9000\n"),
            ("memory/memory.limit_in_bytes", "7000\n"),
        ] {
            let file = root.path().join(file);
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, value).unwrap();
        }
        let pools = |groups| control_groups(root.path(), groups);
        let (a, b, step) = (
            pools("0::/job/a"),
            pools("0::/job/b"),
            pools("0::/job/step"),
        );
        assert_eq!(least_share(&a, &[&a, &b]), Some(2000));
        assert_eq!(least_share(&a, &[&a, &a]), Some(1000));
        assert_eq!(least_share(&a, &[&a, &b, &step, &step]), Some(1250));
        let limit = |groups| least_share(&pools(groups), &[]);
        assert_eq!(limit("0::/job/step\n"), Some(5000));
        assert_eq!(limit("4:memory:/old\n1:cpu:/job\n0::/\n"), Some(7000));
        assert_eq!(limit("0::/elsewhere\n"), None);
    }
}
