#!/usr/bin/env bash
# Follows the Dockerfile's WORKDIR, COPY and RUN lines in a temporary folder, for machines with no Docker engine.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
image=$(mktemp -d)
trap 'rm -rf "$image"' EXIT

while read -r -u 3 instruction rest; do
  case $instruction in
    WORKDIR) mkdir -p "$image$rest" && cd "$image$rest" ;;
    RUN) sh -ec "$rest" ;;
    COPY)
      from=$root/ sources=()
      for word in $rest; do
        case $word in --from=*) from=$image ;; --*) ;; *) sources+=("$word") ;; esac
      done
      target=${sources[-1]/#\//$image/}
      unset 'sources[-1]'
      [[ $target != */ ]] || mkdir -p "$target"
      cp -a "${sources[@]/#/$from}" "$target"
      ;;
  esac
done 3<"$root/Dockerfile"

rm -rf "$image/build"
PATH=$image/app/bin:$PATH
ADMIN_PASSWORD=check sh "$image/app/docker/setup.sh"
jwtd --version
jwtd-proxy --version
