#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# python_test.sh [PYTEST OPTION]...: the Python package, under pytest.

here=$(dirname "$(realpath "$0")")
package=${SYNCOBJ_BUILD:-$here/../..}/python

if [[ ! -e ${SYNCOBJ_SERVER:-/dev/syncobj} || ! -d $package/syncobj ]]; then
	printf 'TAP version 13\n1..0 # SKIP needs /dev/syncobj, and "make python"\n'
	exit 4
fi

cd /tmp || exit
export PYTHONPATH=$package PYTHONDONTWRITEBYTECODE=1 PYTEST_DISABLE_PLUGIN_AUTOLOAD=1
# conftest.py writes TAP to descriptor 3. The usual report is kept for a failure.
exec 3>&1
report=$(/usr/bin/python3 -m pytest -q --tb=short -p no:cacheprovider -W error --tap-fd 3 \
	"$here/pytests" "$@" 2>&1)
status=$?
((status == 0)) && exit
echo "# ${report//$'\n'/$'\n# '}"
# Not pytest's own status, since 4 would be taken for a skip.
exit 1
