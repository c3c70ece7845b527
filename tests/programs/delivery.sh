#!/usr/bin/env bash
# The main job runs from each form in which cgc is delivered, with its sources gone. This builds what
# is committed four times over, so it is not run by default:
#     make check TESTS=tests/programs/delivery.sh
# The Debian packages are unpacked in a scratch folder. With INSTALL_PACKAGES=1, as root, they are
# installed on the machine instead, and purged afterwards.
# shellcheck source=tests/lib.sh
source "$SRCDIR/tests/lib.sh"
unset MAKEFLAGS MAKELEVEL MFLAGS TESTS TEST_LOGS
jobs=$(nproc)

clone() {
    needs git
    [[ -e $SRCDIR/.git ]] || skip_check "this is not a git checkout"
    git clone --quiet "file://$SRCDIR" checkout
}

# keeps_a_leak_small COMMAND...: COMMAND takes cgc's flags and a program.
keeps_a_leak_small() {
    cp "$WORKLOADS/leaky" .
    timeout 600 "$@" --stats="$STATS" ./leaky 512 2 >figures
    expect_match '^seconds=' figures
    expect "$(wc -l <figures)" -eq 1
    expect "$(figure peak_rss_mib figures)" -lt 256
    expect "$(stats_field reclaimed_bytes)" -gt 0
}

# works_as_installed PREFIX
works_as_installed() {
    keeps_a_leak_small "$1/bin/cgc" run
    expect_status 23 "$1/bin/cgc" leaks ./leaky 1 1 2>report
    expect_match 'in serve .*leaky\.c:[0-9]+' report
}

# Enters a scratch folder that holds only the unpacked tarball, as `source`.
unpack_tarball() {
    if [[ ! -f $SCRATCH/cgc.tar.gz ]]; then
        clone
        (cd checkout && autoreconf -i && ./configure && make dist)
        mv checkout/cgc-*.tar.gz "$SCRATCH/cgc.tar.gz"
        rm -rf checkout
    fi
    mkdir source
    tar -xf "$SCRATCH/cgc.tar.gz" -C source --strip-components=1
}

runs_from_a_clone() {
    clone
    keeps_a_leak_small checkout/dev run
    # Twice at once, through a pipe, with the status passed on.
    expect "$(checkout/dev run echo piped | checkout/dev run cat)" = piped
    expect_status 7 checkout/dev run sh -c 'exit 7'
    expect "$(git -C checkout status --porcelain)" = ""

    CONFIGURE_FLAGS=--prefix=$PWD/prefix checkout/dev build
    make -C checkout/build install
    rm -rf checkout
    works_as_installed "$PWD/prefix"
}

runs_from_the_tarball() {
    unpack_tarball
    local prefix=$PWD/prefix
    (cd source && ./configure --prefix="$prefix" && make -j"$jobs" && make install)
    rm -rf source
    works_as_installed "$prefix"
}

runs_from_the_debian_packages() {
    needs dpkg-buildpackage dh
    unpack_tarball
    (cd source && dpkg-buildpackage --build=binary --no-sign --jobs="$jobs")
    rm -rf source
    local packages=(./cgc_*.deb ./libcgc1_*.deb ./libcgc-dev_*.deb) package
    if [[ ${INSTALL_PACKAGES:-} == 1 ]]; then
        if dpkg --status libcgc1 &>/dev/null; then skip_check "cgc is already installed"; fi
        trap 'dpkg --purge cgc libcgc-dev libcgc1' EXIT
        dpkg --install "${packages[@]}"
        works_as_installed /usr
        pkg-config --exists cgc
    else
        for package in "${packages[@]}"; do dpkg-deb --extract "$package" root; done
        works_as_installed "$PWD/root/usr"
    fi
}

check "a leak is reclaimed from a git clone" runs_from_a_clone
check "a leak is reclaimed from the tarball" runs_from_the_tarball
check "a leak is reclaimed from the Debian packages" runs_from_the_debian_packages
finish
