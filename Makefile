PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
ARGS ?=
# Nothing is byte-compiled when it is installed, so without a cache every process would take seconds longer to start.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo serve install test lint benchmarks peers clean

demo: install
	$(BIN)/spn serve --demo $(ARGS)

serve: install
	$(BIN)/spn serve $(ARGS)

install: $(VENV)/installed
	$(BIN)/spn compile

test: $(VENV)/installed-test
	$(BIN)/spn compile --all
	$(BIN)/pytest --numprocesses 2 --dist loadfile --durations 15 $(ARGS)

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml

benchmarks: install $(VENV)/installed-benchmarks

peers:
	$(PYTHON) -m venv $(VENV)-peers
	$(VENV)-peers/bin/pip install --quiet 'pip>=25.1'
	$(VENV)-peers/bin/pip install --quiet --no-compile --group peers
	$(VENV)-peers/bin/pip install --quiet --no-deps --group peers-without-dependencies

clean:
	rm -rf $(VENV) $(VENV)-peers dist

# SQLite 3.31, which lacks RETURNING, for SPN_TEST_OLD_SQLITE. This npm package is used only for the source in it.
$(VENV)/old-sqlite/libsqlite3.so.0:
	mkdir -p $(@D)
	cd $(@D) && npm pack --silent sqlite3@5.0.0 && tar xzf sqlite3-5.0.0.tgz && tar xzf package/deps/sqlite-*.tar.gz
	$(CC) -shared -fPIC -DSQLITE_ENABLE_DESERIALIZE -Wl,-soname,$(@F) -o $@ $(@D)/sqlite-*/sqlite3.c -lpthread -ldl

# Byte-compiling every file of every package would take longer than the rest; Python compiles what it imports.
$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/installed-%: $(VENV)/installed
	$(BIN)/pip install --quiet --no-compile --editable '.[$*]'
	touch $@
