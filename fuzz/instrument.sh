#!/bin/sh
# A RUSTC_WRAPPER that adds libFuzzer's coverage to this project's crates only, so that the search
# is spent on our parsers and not on their dependencies.
case ${CARGO_PKG_NAME:-} in
nearpeer*)
    exec "$@" --cfg fuzzing -Amissing-docs -Cpasses=sancov-module \
        -Cllvm-args=-sanitizer-coverage-level=4 \
        -Cllvm-args=-sanitizer-coverage-inline-8bit-counters \
        -Cllvm-args=-sanitizer-coverage-pc-table \
        -Cllvm-args=-sanitizer-coverage-trace-compares
    ;;
*) exec "$@" ;;
esac
