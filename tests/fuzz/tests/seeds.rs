//! The seeds, which include every input that once failed.

use std::fs;

#[test]
fn every_seed_passes_its_target() {
    for (name, target) in staunch_fuzz::TARGETS {
        let seeds: Vec<_> = fs::read_dir(format!("seeds/{name}")).unwrap().flatten().collect();
        assert!(!seeds.is_empty(), "{name} has no seed");
        for seed in seeds {
            println!("{}", seed.path().display());
            target(&fs::read(seed.path()).unwrap());
        }
    }
}
