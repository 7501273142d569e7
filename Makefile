PYTHON ?= python3
VENV ?= .venv
CONSTRAINTS ?= constraints.txt
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check -c $(CONSTRAINTS)
DEMO := build/demo
# pip compiles nothing, so Python must keep the bytecode of what it does import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick test-spark3 test-packed test-hosts test-yarn jars emulators lint bench

demo: $(VENV)/.core
	$(BIN)/imlib generate --users 100000 --arcs 1000000 --out $(DEMO) --overwrite
	$(BIN)/imlib plan $(DEMO)/edges.csv --accessible $(DEMO)/accessible.csv \
		--curves $(DEMO)/curves.csv --budget 20

test: jars emulators
	$(BIN)/python -m pytest -q -n 2 --dist loadfile --no-loadscope-reorder $(TESTS)

quick: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n 2 --dist loadfile --no-loadscope-reorder -m "not spark and not slow"

# The same Spark tests on Spark 3.5, in an environment of their own.
test-spark3:
	$(MAKE) test VENV=.venv-spark3 CONSTRAINTS=constraints-spark3.txt TESTS=tests/spark \
		MORE_JARS="org.apache.spark:spark-connect_2.12:3.5.7 io.delta:delta-spark_2.12:3.3.2 \
		io.delta:delta-storage:3.3.2 org.apache.iceberg:iceberg-spark-runtime-3.5_2.12:1.10.1"

test-packed:
	$(MAKE) test TESTS=tests/spark/packed_environment.py

# These two make network namespaces, which takes root.
test-hosts:
	$(MAKE) test TESTS=tests/spark/several_hosts.py

test-yarn: jars
	deploy/fetch-jars.sh $(BIN)/python .tools/yarn org.apache.hadoop:hadoop-client-minicluster:3.5.0 \
		org.junit.jupiter:junit-jupiter-api:5.11.4 org.opentest4j:opentest4j:1.3.0 \
		org.junit.platform:junit-platform-commons:1.11.4 \
		$(foreach part,prov pkix util,org.bouncycastle:bc$(part)-jdk18on:1.78.1)
	$(MAKE) test TESTS=tests/spark/on_yarn.py

# A failure here is no error: the tests that need a tool say so themselves.
jars: $(VENV)/.dev
	-deploy/fetch-jars.sh $(BIN)/python .tools/jars $(MORE_JARS)

emulators: .tools/bin/minio .tools/bin/azurite-blob .tools/bin/fake-gcs-server

.tools/bin/azurite-blob:
	-npm install --silent --no-fund --no-audit --prefix .tools/azurite azurite@3.37.0 && \
		mkdir -p .tools/bin && ln -sf ../azurite/node_modules/.bin/azurite-blob $@

.tools/bin/fake-gcs-server:
	-GOBIN=$(CURDIR)/.tools/bin go install github.com/fsouza/fake-gcs-server@v1.56.1

.tools/bin/minio:
	-command -v minio || { micromamba create -y -q -p $(CURDIR)/.tools/minio -c conda-forge \
		minio-server && mkdir -p .tools/bin && ln -sf ../minio/bin/minio $@; }

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: jars
	$(PIP) -e '.[bench]'
	$(BIN)/python -m benchmarks $(ONLY)

$(VENV)/.core: pyproject.toml $(CONSTRAINTS)
	$(PYTHON) -m venv $(VENV)
	$(PIP) -e .
	touch $@

$(VENV)/.dev: $(VENV)/.core
	$(PIP) -e '.[dev]'
	touch $@
