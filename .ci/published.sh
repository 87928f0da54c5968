#!/usr/bin/env bash
# Usage: .ci/published.sh FILTER
# Applies a jq filter, such as `.name`, to the `cargo metadata` of each crate that is published.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
cargo metadata --no-deps --format-version 1 |
    jq --raw-output --exit-status ".packages[] | select(.publish != []) | ${1:?give a jq filter}"
