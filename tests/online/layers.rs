//! The folders of `src/online` import in one order, and only the store serialises.

use std::fs;
use std::path::{Path, PathBuf};

use crate::rig::repository;

/// Each may import from those before it, as in the table of `docs/architecture.md`.
const ORDER: [&str; 12] = [
    "model",
    "parameters",
    "store",
    "building",
    "relocalise",
    "sensors",
    "intake",
    "folding",
    "faults",
    "estimate",
    "live",
    "mapper",
];

/// Each source file under a folder but the tests, with its lines that are no comments.
fn sources(folder: &Path) -> Vec<(PathBuf, String)> {
    let read = |path: PathBuf| match path.is_dir() {
        true => sources(&path),
        false if path.ends_with("tests.rs") => Vec::new(),
        false => {
            let text = fs::read_to_string(&path).unwrap();
            vec![(path, text.lines().filter(|line| !line.trim_start().starts_with("//")).collect())]
        }
    };
    fs::read_dir(folder).unwrap().flat_map(|entry| read(entry.unwrap().path())).collect()
}

#[test]
fn a_folder_imports_only_from_those_before_it() {
    let root = repository("src/online");
    assert_eq!(fs::read_dir(&root).unwrap().count(), ORDER.len() + 1, "every folder has its place");
    for (rank, folder) in ORDER.iter().enumerate() {
        for (path, code) in sources(&root.join(folder)) {
            assert!(!code.contains("super::super"), "{path:?}");
            assert!(!(path == root.join(folder).join("mod.rs") && code.contains("use super")), "{path:?}");
            for import in code.split("use crate::online::").skip(1) {
                assert!(
                    ORDER[..=rank].iter().any(|earlier| import.starts_with(earlier)),
                    "{path:?}: {import:.40}"
                );
            }
        }
    }
}

#[test]
fn only_the_stored_format_derives_serialisation() {
    let format = repository("src/online/store/format");
    for (path, code) in
        sources(&repository("src/online")).iter().filter(|(path, _)| !path.starts_with(&format))
    {
        let derives = code.split("#[derive(").skip(1).filter_map(|rest| rest.split(')').next());
        assert!(!derives.collect::<String>().to_lowercase().contains("serialize"), "{path:?}");
    }
}
