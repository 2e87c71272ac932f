//! How much memory there is, and how much was used.

use std::fs;
use std::path::Path;

use super::field;

/// The bytes that this process may count on, if `sharers` processes divide the machine.
pub fn available(sharers: usize) -> u64 {
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let shared = kilobytes("/proc/meminfo", "MemTotal")
        .into_iter()
        .chain(control_group_limit(Path::new("/sys/fs/cgroup"), &groups))
        .map(|bytes| bytes / sharers as u64);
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

/// The least limit of the control groups that `groups` lists and of their ancestors, in either
/// version of the interface. This is how containers and Slurm confine a job.
fn control_group_limit(root: &Path, groups: &str) -> Option<u64> {
    let limit = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        let (root, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            "memory" => (root.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let read = |group| fs::read_to_string(root.join(group).join(file)).ok();
        (Path::new(group).ancestors())
            .filter_map(|group| read(group)?.trim().parse::<u64>().ok())
            .min()
    };
    groups.lines().filter_map(limit).min()
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::control_group_limit;

    #[test]
    fn the_tightest_ancestor_decides() {
        let root = tempfile::tempdir().unwrap();
        for (file, value) in [
            ("job/step/memory.max", "max\n"),
            ("job/memory.max", "5000\n"),
            ("memory/old/memory.limit_in_bytes", "9000\n"),
            ("memory/memory.limit_in_bytes", "7000\n"),
        ] {
            let file = root.path().join(file);
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, value).unwrap();
        }
        let limit = |groups| control_group_limit(root.path(), groups);
        assert_eq!(limit("0::/job/step\n"), Some(5000));
        assert_eq!(limit("4:memory:/old\n1:cpu:/job\n0::/\n"), Some(7000));
        assert_eq!(limit("0::/elsewhere\n"), None);
    }
}
