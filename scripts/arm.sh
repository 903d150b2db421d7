# shellcheck shell=bash
# Makes cargo build for 64-bit ARM, and run what it built under QEMU. It needs lib.sh.
# shellcheck disable=SC2154  # root and cache come from lib.sh

arm_target=aarch64-unknown-linux-gnu
debian_rust=$cache/debian-rust

# apt-get with package lists of its own, which cover ARM too. The system's stay as they are.
private_apt() {
    apt-get -qq -o "Dir::State::lists=$debian_rust/lists" -o "Dir::Cache=$debian_rust/apt" \
        -o APT::Architectures::=arm64 -o Debug::NoLocking=true -o "APT::Sandbox::User=$(id -un)" "$@" >&2
}

# Debian's rustc is unpacked and not installed: its package conflicts with rustup's, and would shadow others.
unpack_debian_rust() {
    local package
    say "Unpacking Debian's Rust, with its standard library for ARM, into ${debian_rust#"$root/"}"
    rm -rf "$debian_rust"
    mkdir -p "$debian_rust"/{lists,apt/archives}/partial
    private_apt update || say "Some package lists could not be updated"
    {
        private_apt install --yes --download-only --no-install-recommends rustc-web &&
            (cd "$debian_rust/apt/archives" && private_apt download rustc-web libstd-rust-web-dev{,:arm64})
    } || fail "Debian's Rust for ARM is not to be had here. Run: rustup target add $arm_target"
    for package in "$debian_rust"/apt/archives/*.deb; do
        dpkg-deb --extract "$package" "$debian_rust"
    done
    rm -r "$debian_rust"/{lists,apt}
    cat >"$debian_rust/rustc" <<'SH'
#!/bin/sh
usr=$(dirname "$0")/usr
LD_LIBRARY_PATH=$usr/lib/$(uname -m)-linux-gnu:$usr/lib${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH} \
    exec "$usr/bin/rustc" --sysroot "$usr" "$@"
SH
    chmod +x "$debian_rust/rustc"
}

# Sets this shell's environment. It takes your own Rust if that has the target, and else Debian's.
use_arm() {
    local missing=()
    has aarch64-linux-gnu-gcc || missing+=(gcc-aarch64-linux-gnu)
    [[ -e /usr/aarch64-linux-gnu/include/stdio.h ]] || missing+=(libc6-dev-arm64-cross)
    has qemu-aarch64 || missing+=(qemu-user)
    apt_install "${missing[@]}"
    if [[ ! -d $(rustc --print target-libdir --target "$arm_target") ]]; then
        [[ -x $debian_rust/rustc ]] || unpack_debian_rust
        export RUSTC=$debian_rust/rustc
    fi
    # A folder of its own, since another compiler would build the macros of the usual one again.
    export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$root/target}/arm CARGO_BUILD_TARGET=$arm_target
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu"
}
