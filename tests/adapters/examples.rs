//! The examples, checked by the file systems' own tools.

#[allow(dead_code, reason = "its `main` takes arguments")]
#[path = "../../examples/ext4.rs"]
mod ext4;
#[allow(dead_code, reason = "its `main` takes arguments")]
#[path = "../../examples/fat.rs"]
mod fat;
#[path = "../../examples/in_a_static.rs"]
mod in_a_static;
#[path = "../../examples/smallest.rs"]
mod smallest;
#[path = "../../examples/unix/main.rs"]
mod unix;

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use fat::Caching;

pub fn run(folder: &Path, line: &str) -> Vec<u8> {
    let mut words = line.split(' ');
    let output = Command::new(words.next().unwrap())
        .args(words)
        .current_dir(folder)
        .env("PATH", format!("{}:/usr/sbin:/sbin", env::var("PATH").unwrap()))
        .output()
        .unwrap_or_else(|error| panic!("`{line}`: {error}; `tests/run adapters` installs it"));
    assert!(output.status.success(), "`{line}`: {output:?}");
    output.stdout
}

#[test]
fn the_smallest_use_runs() {
    smallest::main().unwrap();
}

#[test]
fn the_small_unix_runs() {
    unix::main().unwrap();
}

#[test]
fn a_cache_in_a_static_runs() {
    in_a_static::main();
}

#[test]
fn a_fat_volume_written_through_the_cache_is_sound_and_takes_fewer_requests() {
    let [none, through, back] =
        [Caching::None, Caching::WriteThrough, Caching::WriteBack].map(|caching| {
            let folder = tempfile::tempdir().unwrap();
            let folder = folder.path();
            run(folder, "mkfs.fat -C -F 16 --mbr=y card.img 32768");
            let requests = fat::run(&folder.join("card.img"), caching).unwrap();
            println!("{caching:?}: {requests:?}");
            run(folder, "fsck.fat -n card.img");
            for log in fat::LOGS {
                let expected: String = (0..fat::RECORDS).map(|n| fat::record(log, n)).collect();
                let found = run(folder, &format!("mcopy -i card.img ::LOGS/{log} -"));
                assert!(found == expected.as_bytes(), "{log} differs with {caching:?}");
            }
            requests
        });
    assert_eq!(through.1, none.1, "writing through holds no write back");
    assert!(through.0 < none.0 / 4 && back.0 < none.0 / 4 && back.1 < none.1 / 4);
}

#[test]
fn an_ext4_image_reads_back_equal() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let bytes = crate::pattern(3_000_001);
    fs::create_dir_all(folder.join("root/data")).unwrap();
    fs::write(folder.join("root/data/large"), &bytes).unwrap();
    run(folder, "mkfs.ext4 -q -b 1024 -d root disk.img 8191");

    let (found, stats) = ext4::read(&folder.join("disk.img"), "/data/large").unwrap();
    assert!(found == bytes);
    assert!(stats.evictions > 0 && stats.reads < stats.pages_read / 4, "{stats}");
}
