#!/bin/sh
# shellcheck source=deploy/image/processor.sh
. /opt/streamcp/share/processor.sh
# numba reads only a cache that it can also write, and the image's files may be read-only.
cp -R /opt/streamcp/numba/. "$NUMBA_CACHE_DIR" || echo "No writable /tmp: compiling anew." >&2
exec streamcp "$@"
