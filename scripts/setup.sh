# shellcheck shell=bash
# Sourced by the project's scripts, to install the system packages that they need.

# Where tools that no system package has are kept. Some take minutes to build.
# shellcheck disable=SC2034 # Its users are the scripts that source this.
tools=${XDG_CACHE_HOME:-$HOME/.cache}/pageclock

# skip WHAT: says that a check was left out. .ci/run says it again at its end.
skip() {
    echo "Skipped $1" | tee -a "${PAGECLOCK_SKIPPED:-/dev/null}" >&2
}

# The package that holds a command, for a package manager.
package_for() {
    case "$1:$2" in
        apt-get:qemu-system-x86_64 | dnf:qemu-system-x86_64 | pacman:qemu-system-x86_64) echo qemu-system-x86 ;;
        zypper:qemu-system-x86_64) echo qemu-x86 ;;
        zypper:qemu-system-arm) echo qemu-arm ;;
        apt-get:qemu-system-riscv64) echo qemu-system-misc ;;
        apt-get:riscv64-unknown-elf-gcc) echo gcc-riscv64-unknown-elf ;;
        dnf:qemu-system-riscv64 | pacman:qemu-system-riscv64) echo qemu-system-riscv ;;
        brew:qemu-system-*) echo qemu ;;
        *:mkfs.fat) echo dosfstools ;;
        *:mcopy) echo mtools ;;
        apk:debugfs) echo e2fsprogs-extra ;;
        *:mkfs.ext4 | *:mke2fs | *:e2fsck | *:debugfs) echo e2fsprogs ;;
        *:llvm-objdump) echo llvm ;;
        apt-get:xz) echo xz-utils ;;
        *:size | *:nm) echo binutils ;;
        apt-get:cc) echo gcc libc6-dev ;;
        *:cc) echo gcc ;;
        *) echo "$2" ;;
    esac
}

# require COMMAND...: installs those that are missing. As root it does so at once, on a terminal it
# asks first, and otherwise it prints the command and fails.
require() {
    local tool manager='' candidate packages=() missing=() install answer
    PATH="$PATH:/usr/sbin:/sbin"
    for tool in "$@"; do
        command -v "$tool" >/dev/null || missing+=("$tool")
    done
    [ ${#missing[@]} -gt 0 ] || return 0

    for candidate in apt-get dnf pacman zypper apk brew; do
        if command -v "$candidate" >/dev/null; then
            manager=$candidate
            break
        fi
    done
    for tool in "${missing[@]}"; do
        packages+=("$(package_for "$manager" "$tool")")
    done
    case "$manager" in
        apt-get) install='apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends' ;;
        dnf) install='dnf install -y' ;;
        pacman) install='pacman -S --needed --noconfirm' ;;
        zypper) install='zypper install -y' ;;
        apk) install='apk add' ;;
        brew) install='brew install' ;;
        *)
            echo "Missing: ${missing[*]}. Install with your package manager, and run this again." >&2
            return 1
            ;;
    esac
    install="$install ${packages[*]}"

    if [ "$(id -u)" -eq 0 ]; then
        echo "Installing ${packages[*]}" >&2
        sh -c "$install" </dev/null >&2
        return
    fi
    [ "$manager" = brew ] || install="sudo sh -c '$install'"
    if [ -t 0 ]; then
        read -r -p "Missing: ${missing[*]}. Run \"$install\"? [y/N] " answer
        if [[ $answer == [yY]* ]]; then
            sh -c "$install" >&2
            return
        fi
    fi
    printf 'Missing: %s. Install with this command, and run this again:\n  %s\n' "${missing[*]}" "$install" >&2
    return 1
}

# require_debian PACKAGE...: the same, for Debian's packages that have no command of their own.
require_debian() {
    local package absent=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || absent+=("$package")
    done
    [ ${#absent[@]} -eq 0 ] || require "${absent[@]}"
}

require_rust() {
    if ! command -v cargo >/dev/null; then
        echo 'Missing: cargo. Install Rust 1.95 or later with rustup, and run this again.' >&2
        return 1
    fi
    # It is Rust's linker.
    require cc
}
