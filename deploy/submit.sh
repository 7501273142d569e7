#!/usr/bin/env bash
# Usage: deploy/submit.sh PROPERTIES [ARGUMENTS OF spark-submit]
# Lays the settings of PROPERTIES over the platform's spark-defaults.conf. spark-submit's own
# --properties-file would be read in its place, and Spark 3.5 has no --load-spark-defaults.
set -euo pipefail
properties=$1
shift
settings=()
while read -r name value || [ -n "$name" ]; do
  case $name in
    '' | '#'*) ;;
    *) settings+=(--conf "$name=$value") ;;
  esac
done <"$properties"
exec "${SPARK_HOME:+$SPARK_HOME/bin/}spark-submit" "${settings[@]}" "$@"
