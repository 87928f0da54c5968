#!/usr/bin/env bash
# Usage: fuzz/run.sh SECONDS [TARGET...]
# Fuzzes each target, or all, for that long. Exits 1 if any failed, leaving its input in artifacts/.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"

seconds=${1:?usage: fuzz/run.sh SECONDS [TARGET...]}
shift
targets=("$@")
((${#targets[@]} > 0)) || mapfile -t targets < <(basename -s .rs src/bin/*.rs)

cp ../Cargo.lock . # The versions that ship.
RUSTC_WRAPPER=$PWD/instrument.sh cargo build --target-dir target "${targets[@]/#/--bin=}"

status=0
for target in "${targets[@]}"; do
    mkdir -p artifacts "corpus/$target"
    log=artifacts/$target.log
    if "target/debug/$target" "corpus/$target" "seeds/$target" -dict=words.dict -max_len=4096 \
        -max_total_time="$seconds" -timeout=20 -artifact_prefix="artifacts/$target-" 2>"$log"; then
        echo "$target: $(grep DONE "$log")"
    else
        echo "$target: FAILED, see fuzz/$log"
        status=1
    fi
done
exit "$status"
