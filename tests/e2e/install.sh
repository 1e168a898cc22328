# shellcheck shell=bash
# make install, uninstall and deb; the manual page; bash completion.
source tests/e2e/lib.sh

# With the programs as they are: this make does not know the flags that they were built with.
make_with_build() {
    local file old=()
    mkdir -p build
    for file in nfsplay nfsplay-mpi nfsplay.1 nfsplay.bash; do
        ln -sf "$BUILD/$file" build
        old+=(--old-file "$PWD/build/$file")
    done
    make -C "$ROOT" --silent BUILD="$PWD/build" "${old[@]}" "$@"
}

expect_it_works() {
    local prefix=$1
    expect_equal "$("$prefix/bin/nfsplay" --version)" "$(nfsplay --version)"
    "$prefix/bin/nfsplay" replay "$prefix/share/nfsplay/sample-traces/corners-v3.pcap.gz" \
        --speed max --json replay.json
    expect_json replay.json '.ops.matched == 401'
    "$prefix/bin/nfsplay" run mail --files 20 --rate 1000 --duration 20ms --json run.json
    expect_json run.json '.ops.matched == 20'
}

test_install_and_uninstall() {
    local places=(DESTDIR="$PWD/a stage" PREFIX=/opt/x) prefix="$PWD/a stage/opt/x"
    (umask 077 && make_with_build install "${places[@]}")
    expect_it_works "$prefix"
    expect_equal "$(find "$prefix" ! -type l ! -perm -o=r)" ''
    cmp "$prefix/share/man/man1/nfsplay-mpi.1" "$BUILD/nfsplay.1"
    cmp "$prefix/share/bash-completion/completions/nfsplay" "$BUILD/nfsplay.bash"
    test -x "$prefix/bin/nfsplay-mpi"

    touch "$prefix/share/nfsplay/mine"
    make_with_build uninstall "${places[@]}"
    expect_equal "$(find "$prefix" ! -type d)" "$prefix/share/nfsplay/mine"
    test ! -e "$prefix/share/doc/nfsplay"
}

test_only_the_mpi_package_depends_on_mpi() {
    DPKG_DEB_COMPRESSOR_TYPE=none make_with_build deb
    dpkg-deb --field build/nfsplay_*.deb Depends >base
    dpkg-deb --field build/nfsplay-mpi_*.deb Depends >mpi
    expect_output 'libarchive.*libgnutls.*libgssapi-krb5.*libjansson.*libkrb5.*libpcap.*liburing.*libzstd.*zlib' base
    expect_no_output 'mpi' base
    expect_output "^nfsplay \(= $(nfsplay --version | cut -d ' ' -f 2)\).*lib(mpich|openmpi)" mpi
    dpkg-deb --extract build/nfsplay_*.deb root
    expect_equal "$(root/usr/bin/nfsplay --version)" "$(nfsplay --version)"
    zcmp root/usr/share/man/man1/nfsplay.1.gz "$BUILD/nfsplay.1"
}

commands() {
    nfsplay --help | sed -En 's/^  ([a-z]+) .*/\1/p'
}

options_of() {
    nfsplay "$1" --help-all | sed -En 's/^  (-., )?(--[a-z-]+).*/\2/p'
}

test_the_manual_page_has_every_option() {
    local command
    expect_status 0 env MANWIDTH=80 man --warnings=w --local-file "$BUILD/nfsplay.1"
    expect_equal "$(<stderr)" ''
    for command in $(commands); do
        options_of "$command" >wanted
        sed -En "/^   nfsplay $command\$/,/^ {0,3}[^ ]/ s/^ {7}(-., )?(--[a-z-]+).*/\2/p" stdout >shown
        expect_equal "$(grep -Fxvf shown wanted)" ''
    done
    expect_output '^ +the most calls in flight \(default 256\)'
    expect_output '^ +xprtsec='
}

# Prints what is offered for the last word, with FILES if file names are too.
offered() {
    local COMP_WORDS=(nfsplay "$@") COMP_CWORD=$# COMPREPLY=() files_too=()
    # shellcheck disable=SC2317  # The completion calls it.
    compopt() { files_too=(FILES); }
    _nfsplay
    echo "${COMPREPLY[@]}" "${files_too[@]}"
}

test_completion() {
    local command
    # shellcheck disable=SC1091  # It is generated.
    source "$BUILD/nfsplay.bash"
    expect_equal "$(complete -p nfsplay-mpi)" 'complete -F _nfsplay nfsplay-mpi'
    expect_equal "$(offered '')" "$(commands | xargs)"
    expect_equal "$(offered --v)" --version
    expect_equal "$(offered help pe)" peak
    expect_equal "$(offered help w)" workload
    expect_equal "$(offered replay '')" FILES
    expect_equal "$(offered replay --order '')" 'object fine captured'
    expect_equal "$(offered replay --order = f)" fine
    expect_equal "$(offered replay --speed '')" max
    expect_equal "$(offered replay --copies '')" ''
    expect_equal "$(offered replay --json r)" FILES
    expect_equal "$(offered prepare -o '')" FILES
    expect_equal "$(offered run --quiet webs)" 'webserver FILES'
    expect_equal "$(offered serve '')" ''
    expect_equal "$(offered nonsense -)" ''
    for command in prepare replay peak; do
        expect_equal "$(offered "$command" --)" "--help --help-all $(options_of "$command" | xargs)"
    done
}
