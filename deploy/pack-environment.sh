#!/usr/bin/env bash
# Usage: deploy/pack-environment.sh [ARCHIVE]
# Packs imlib and its dependencies for `spark-submit --archives ARCHIVE#environment`. numba is
# native code, so it cannot travel in --py-files. The archive holds no interpreter and no pyspark:
# run this on the cluster's operating system, with the Python ($PYTHON) that every node has.
set -euo pipefail
archive=$(realpath -m "${1:-build/imlib-environment.tar.gz}")
project=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"${PYTHON:-python3}" -m venv "$work/packer"
"${PYTHON:-python3}" -m venv "$work/environment"
pip=(-m pip install --quiet --disable-pip-version-check -c "${CONSTRAINTS:-$project/constraints.txt}")
"$work/packer/bin/python" "${pip[@]}" venv-pack setuptools
"$work/environment/bin/python" "${pip[@]}" "${project}[s3,azure]" pandas typing-extensions
"$work/environment/bin/python" "${pip[@]}" --no-deps graphframes-py
IMLIB_CACHE="${IMLIB_CACHE:-$work/cache}" "$work/environment/bin/imlib" warm --bundle >&2
mkdir -p "$(dirname "$archive")"
"$work/packer/bin/venv-pack" --quiet --force --prefix "$work/environment" --output "$archive"
echo "$archive"
