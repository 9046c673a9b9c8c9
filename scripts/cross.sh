#!/usr/bin/env bash
# Runs cargo for another target: scripts/cross.sh [--build-std CRATES] TARGET COMMAND [ARGUMENT...]
#
# It uses the target's own standard library where that is installed. Otherwise Debian's toolchain
# builds `core` from source. --build-std always builds from source, as sanitizers need.
set -euo pipefail
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/setup.sh"

crates=''
if [ "${1-}" = --build-std ] && [ $# -ge 2 ]; then
    crates=$2
    shift 2
fi
if [ $# -lt 2 ]; then
    echo 'usage: scripts/cross.sh [--build-std CRATES] TARGET COMMAND [ARGUMENT...]' >&2
    exit 2
fi
target=$1 command=$2
shift 2

require_rust
if [ -z "$crates" ] && [ -d "$(rustc --print target-libdir --target "$target")" ]; then
    exec cargo "$command" --target "$target" "$@"
fi

if ! command -v apt-get >/dev/null; then
    if [ -n "$crates" ]; then
        echo "--build-std needs Debian's rustc-web, cargo-web and rust-web-src." >&2
    else
        echo "Missing: the target $target. Run \"rustup target add $target\", and run this again." >&2
    fi
    exit 1
fi
if [ -z "$crates" ] && [ ! -x /usr/bin/cargo ]; then
    echo "\"rustup target add $target\" would make Debian's Rust needless." >&2
fi
require_debian rustc-web cargo-web rust-web-src

# Bare targets link with rust-lld, which Debian's toolchain lacks.
if [[ $target == *-none* ]]; then
    linker=CARGO_TARGET_$(tr 'a-z.-' 'A-Z__' <<<"$target")_LINKER
    export "$linker=${!linker:-$(rustc --print target-libdir)/../bin/rust-lld}"
fi
export RUSTC=/usr/bin/rustc RUSTDOC=/usr/bin/rustdoc RUSTC_BOOTSTRAP=1
exec /usr/bin/cargo "$command" --target "$target" "-Zbuild-std=${crates:-core}" "$@"
