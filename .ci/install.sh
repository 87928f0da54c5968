#!/usr/bin/env bash
# Usage: .ci/install.sh packages|git
# Installs both programs outside the checkout, from the crates as they would be published or from
# this repository's URL at HEAD, and has them do their main job on loopback.
set -euo pipefail
repository=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
names=$("$repository/.ci/published.sh" .name)
mapfile -t crates <<<"$names"
# A line for each program: its crate, then the features that it needs.
programs=$("$repository/.ci/published.sh" \
    '[.name] + (.targets[] | select(.kind == ["bin"]) | ."required-features" // []) | join(" ")')
scratch=$(mktemp -d)
running=()

clean_up() {
    ((${#running[@]} == 0)) || kill "${running[@]}" || true
    wait
    rm -rf "$scratch"
}
trap clean_up EXIT
cd "$scratch"

fail() {
    echo "error: $*" >&2
    tail -n 20 ./*.log >&2 || true
    exit 1
}

# Unoptimised, and reusing the checkout's compiled dependencies, to be quick.
cargo_install() {
    CARGO_BUILD_BUILD_DIR=$repository/target CARGO_PROFILE_DEV_DEBUG=false \
        cargo install --locked --debug --target-dir "$scratch/target" --root "$scratch" \
        --message-format json-render-diagnostics "$@" >>built.json
}

install_from_packages() {
    cargo package --manifest-path "$repository/Cargo.toml" "${crates[@]/#/--package=}" \
        --locked --allow-dirty --no-verify --target-dir "$scratch/target"
    mkdir .cargo
    echo '[patch.crates-io]' >.cargo/config.toml
    local name package file features
    for name in "${crates[@]}"; do
        package=$(echo "target/package/$name"-[0-9]*.crate)
        (($(wc -c <"$package") < 10000000)) || fail "$name is too large to publish"
        mkdir "$name"
        tar -xzf "$package" -C "$name" --strip-components 1
        for file in README.md LICENSE-MIT LICENSE-APACHE; do
            [[ -s $name/$file ]] || fail "$name lacks $file"
        done
        echo "$name = { path = '$name' }" >>.cargo/config.toml
    done
    while read -r name features; do
        # Points the packaged lock file at the unpacked crates; other versions stay as they are.
        (cd "$name" && cargo update --quiet --workspace)
        cargo_install --path "$name" --features "$features"
    done <<<"$programs"
}

install_from_git() {
    local name features from=(--git "file://$repository" --rev "$(git -C "$repository" rev-parse HEAD)")
    while read -r name features; do
        cargo_install "${from[@]}" "$name" --features "$features"
    done <<<"$programs"
}

# The libraries are tried as dependencies of the programs, so each must be one.
check_every_crate_was_built() {
    local built name
    built=$(jq --raw-output 'select(.reason == "compiler-artifact").target.name | gsub("_"; "-")' built.json)
    for name in "${crates[@]}"; do
        grep -qxF "$name" <<<"$built" || fail "no program uses $name, so nothing has built it"
    done
}

eventually() {
    local deadline=$((SECONDS + 120))
    until "$@"; do
        ((SECONDS < deadline)) || fail "gave up waiting for: $*"
        sleep 0.2
    done
}

ask() {
    curl --silent --show-error --fail --noproxy '*' --max-time 60 "$@"
}

# The cache leaves the caller's own address out, so the node listens on another.
node_is_listed() {
    ask --data '{"port":6346}' "$cache/v1/networks/gnutella/join" >join.log &&
        grep -q '"stored":true.*"addr":"127.0.0.2:' join.log
}

# Bash's own completion of a program's last word.
completes() {
    bash -c 'source <("bin/$1" completions bash); read -ra registered < <(complete -p "$1")
        COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
        "${registered[-2]}" "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[*]}"' - "$@"
}

run_main_jobs() {
    unset "${!NEARPEER_@}"
    bin/nearpeer serve --listen 127.0.0.1:0 --allow-private --no-rate-limit >server.log 2>&1 &
    running+=($!)
    eventually grep -qs '^listening on' server.log
    cache=$(sed -n 's/^listening on //p' server.log)
    ask "$cache/" >page.html
    grep -q '<style' page.html || fail "the dashboard is missing"

    mkdir shared
    seq 10000 >'shared/counting song.txt'
    local node=(bin/nearpeer-node --cache "$cache/" --allow-private)
    "${node[@]}" run --listen 127.0.0.2:0 --share shared >node.log 2>&1 &
    running+=($!)
    eventually node_is_listed
    eventually "${node[@]}" get counting --out fetched
    cmp shared/*.txt fetched/*.txt

    [[ $(completes nearpeer serve --datab) == --database ]] || fail "nearpeer does not complete"
    [[ $(completes nearpeer-node run --shar) == --share* ]] || fail "nearpeer-node does not complete"
}

case ${1:-} in
packages | git) "install_from_$1" ;;
*) echo "usage: .ci/install.sh packages|git" >&2 && exit 2 ;;
esac
check_every_crate_was_built
run_main_jobs
echo "Installed from $1: the server answered a join, and one node fetched another's file."
