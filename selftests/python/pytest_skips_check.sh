#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# However pytest comes to leave out a test, conftest.py reports a skip.

# shellcheck source=selftests/scripts/common.sh
. "$(dirname "$0")/../scripts/common.sh"
# shellcheck source=selftests/scripts/tap.sh
. "$top/selftests/scripts/tap.sh"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work" || exit
cp "$top/selftests/python/pytests/conftest.py" .

cat >test_file.py <<'END'
import pytest
pytest.skip("no module", allow_module_level=True)
END
cat >test_some.py <<'END'
import pytest
def test_runs(): pass
def test_gives_up(): pytest.skip("no tool")
@pytest.mark.skipif(True, reason="no root")
def test_marked(): pass
@pytest.mark.xfail(reason="a bug")
def test_excused(): assert False
END

PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 quietly /usr/bin/python3 -m pytest --tap-fd 3 3>tap
check "each skip is in the plan, with its reason" diff - tap <<'END'
TAP version 13
1..5
ok 1 test_file.py # SKIP no module
ok 2 test_some.py::test_runs
ok 3 test_some.py::test_gives_up # SKIP no tool
ok 4 test_some.py::test_marked # SKIP no root
ok 5 test_some.py::test_excused # SKIP expected to fail: a bug
END
finish
