#!/usr/bin/env bash
# Uses the committed project as a stranger would, outside the checkout: from git, then from archives.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export CARGO_TARGET_DIR=$root/target/packages
# The archives carry no profile. With the same one for git, both share the dependencies.
export CARGO_PROFILE_DEV_OPT_LEVEL=0 CARGO_PROFILE_DEV_DEBUG=false

# use_it DEPENDENCY INSTALL-ARGUMENT...: builds a new no_std crate, installs the command, and boots.
use_it() {
    rm -rf "$work/stranger" && mkdir -p "$work/stranger/src" && cd "$work/stranger"
    printf '[package]\nname = "stranger"\nedition = "2024"\n[dependencies]\npageclock = %s\n' "$1" >Cargo.toml
    cat >src/lib.rs <<'RUST'
#![no_std]
use pageclock::{ObjectId, PageCache, PageId, device::RamDisk};

pub fn first_byte(disk: &mut [u8], memory: &mut [core::mem::MaybeUninit<u8>]) -> Option<u8> {
    let cache = PageCache::builder(RamDisk::new(disk)).build(memory).ok()?;
    cache.read(PageId::new(ObjectId(0), 0)).ok().map(|page| page[0])
}
RUST
    cargo build
    shift
    cargo install --debug --force --root "$work/installed" "$@"
    "$work/installed/bin/pageclock" boot | tee "$work/demo"
    grep -q 'Every byte was right' "$work/demo"
}

git clone --quiet "$root" "$work/clone"
use_it "{ git = \"file://$work/clone\" }" --locked --git "file://$work/clone" pageclock-lab

cd "$work/clone"
rm -f "$CARGO_TARGET_DIR"/package/*.crate
# Building from the unpacked archives, below, is the verification.
cargo package --workspace --no-verify 2>&1 | tee "$work/log" >&2
if grep -q '^warning' "$work/log"; then
    echo 'cargo package gave a warning.' >&2
    exit 1
fi
cd "$work"
rm -rf clone && mkdir unpacked .cargo
for archive in "$CARGO_TARGET_DIR"/package/*.crate; do
    tar -xzf "$archive" -C unpacked
done
# The crates are in no registry, so each is told where the others are.
echo '[patch.crates-io]' >.cargo/config.toml
for name in pageclock pageclock-x86_64 pageclock-kernel pageclock-kernel-abi pageclock-kernel-programs pageclock-trace; do
    echo "$name.path = \"$(echo "$work/unpacked/$name"-[0-9]*)\"" >>.cargo/config.toml
done
use_it '"*"' --path "$work"/unpacked/pageclock-lab-*
# The command does not use these.
for name in pageclock-riscv pageclock-multiarch; do
    cargo check --manifest-path "$work/unpacked/$name"-[0-9]*/Cargo.toml
done
# The archive must hold every page that the documentation includes.
cargo test --doc --all-features --manifest-path "$work"/unpacked/pageclock-[0-9]*/Cargo.toml
