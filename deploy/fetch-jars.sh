#!/usr/bin/env bash
# Usage: deploy/fetch-jars.sh PYTHON FOLDER [GROUP:ARTIFACT:VERSION ...]
# Fetches the GraphFrames jars that match PYTHON's pyspark and graphframes-py, and any others named.
set -euo pipefail
python=$1 folder=$2
shift 2
read -r home build version < <("$python" -c '
from importlib.metadata import version
import pyspark
build = "spark3_2.12" if pyspark.__version__ < "4" else "spark4_2.13"
print(pyspark.__path__[0], build, version("graphframes-py"))')
mkdir -p "$folder"
for jar in io.graphframes:graphframes-{,graphx-}"$build:$version" "$@"; do
  IFS=: read -r group artifact revision <<<"$jar"
  [ -f "$folder/$artifact-$revision.jar" ] && continue
  if command -v mvn >/dev/null; then
    mvn -q -B dependency:copy -Dartifact="$jar" -DoutputDirectory="$folder"
  else # pyspark brings Ivy
    java -cp "$home/jars/*" org.apache.ivy.Main -error -notransitive -confs master -types jar \
      -dependency "$group" "$artifact" "$revision" -retrieve "$folder/[artifact]-[revision].[ext]"
  fi
done
