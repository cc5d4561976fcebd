#!/usr/bin/env bash
# Installs the peers of `vi-bench speed` in target/peers, and compiles the Stan programs that are
# named, or else all. Needs python3 with venv, and micromamba. A second run does only what is
# missing or has changed.
set -euo pipefail
scripts=$(cd "$(dirname "$0")" && pwd)
sources=("$scripts"/stan/*.stan)
[ $# = 0 ] || sources=()
for name in "$@"; do
    sources+=("$scripts/stan/$name.stan")
    [ -f "${sources[-1]}" ] || { echo "There is no scripts/stan/$name.stan" >&2 && exit 2; }
done
peers=${ELBO_PEERS:-$scripts/../target/peers}
mkdir -p "$peers/models"
peers=$(cd "$peers" && pwd -P)

[ -d "$peers/python" ] || python3 -m venv "$peers/python"
"$peers/python/bin/pip" install --quiet --disable-pip-version-check -r "$scripts/peers.txt"
[ -d "$peers/stan" ] ||
    micromamba create --yes --prefix "$peers/stan" --override-channels -c conda-forge cmdstan=2.39.0
[ -d "$peers/r/lib/R/library/glmmTMB" ] ||
    micromamba create --yes --prefix "$peers/r" --override-channels -c conda-forge r-lme4 r-glmmtmb r-mgcv

# Stan's fastest safe settings. The environment's own flags would choose a processor of 2004.
build() {
    micromamba run --prefix "$peers/stan" env CXXFLAGS="-march=native" CPPFLAGS=-DNDEBUG \
        make --silent -C "$peers/stan/bin/cmdstan" PRECOMPILED_HEADERS=true STAN_THREADS=true \
        STAN_NO_RANGE_CHECKS=true STANCFLAGS=--O1 "$@"
}

# What all programs share is built first, so that it counts in no program's compile time.
if [ ! -f "$peers/stan/bin/cmdstan/examples/bernoulli/bernoulli" ]; then
    rm -f "$peers/stan/bin/cmdstan/src/cmdstan/main_threads.o"
    build examples/bernoulli/bernoulli
fi
for source in "${sources[@]}"; do
    program=$peers/models/$(basename "$source" .stan)
    if [ -f "$program.seconds" ] && cmp --silent "$source" "$program.stan"; then
        continue
    fi
    echo "Compiling $(basename "$source")"
    rm -f "$program.seconds"
    cp "$source" "$program.stan"
    SECONDS=0
    build "$program"
    echo "$SECONDS" >"$program.seconds"
done
