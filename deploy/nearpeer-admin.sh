#!/usr/bin/env bash
# Runs a nearpeer command with the user, folder, settings and secrets of nearpeer.service, so that
# it reaches the same database. As root: nearpeer-admin export > backup.jsonl
set -euo pipefail

secrets=/etc/nearpeer/secrets.env

# The service sees none of the caller's settings.
unset "${!NEARPEER_@}" "${!PG@}"

# This is systemd's format, not the shell's: & and $ in a URL stand for themselves.
if [[ -e $secrets ]]; then
    while read -r line || [[ -n $line ]]; do
        [[ ${line%$'\r'} =~ ^([A-Za-z_][A-Za-z0-9_]*)[[:space:]]*=[[:space:]]*(.*)$ ]] || continue
        name=${BASH_REMATCH[1]} value=${BASH_REMATCH[2]}
        if [[ $value =~ ^\'(.*)\'$ ]]; then
            value=${BASH_REMATCH[1]}
        elif [[ $value == *\\* ]]; then
            echo "error: $secrets: put the value of $name in single quotes, on one line" >&2
            exit 2
        elif [[ $value =~ ^\"(.*)\"$ ]]; then
            value=${BASH_REMATCH[1]}
        fi
        export "$name=$value"
    done <"$secrets"
fi

cd /var/lib/nearpeer
umask 077
exec runuser -u nearpeer -- /usr/local/bin/nearpeer --config /etc/nearpeer/nearpeer.toml "$@"
