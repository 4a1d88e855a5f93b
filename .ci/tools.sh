# shellcheck shell=bash
# Installs and starts what .ci/run needs. Tools are cached outside the checkout.

cache=${PLUMBLINE_CI_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/plumbline-ci}
scratch=$(mktemp -d)
postgres_dir=

clean_up() {
	if [[ -n $postgres_dir ]]; then
		as_postgres pg_ctl stop -s -D data -m immediate || true
		rm -rf "$postgres_dir"
	fi
	rm -rf "$scratch"
}
trap clean_up EXIT
trap 'exit 130' INT
trap 'exit 143' TERM

fail() {
	printf '%s\n' "$@" >&2
	exit 1
}

# need_go PACKAGE VERSION puts that version of a Go program on PATH.
need_go() {
	local dir=$cache/${1##*/}-$2
	[[ -x $dir/${1##*/} ]] || GOBIN=$dir go install "$1@$2"
	PATH=$dir:$PATH
}

# need_conda PROGRAM PACKAGE[=VERSION] puts a program on PATH, from conda-forge if it is missing.
need_conda() {
	command -v "$1" >/dev/null && return
	local dir=$cache/conda-${2//[^a-zA-Z0-9.]/-}
	if [[ ! -x $dir/bin/$1 ]]; then
		command -v micromamba >/dev/null || fail "install $1, or micromamba so that this script can"
		rm -rf "$dir"
		micromamba create -q -y -p "$dir" --override-channels -c conda-forge "$2"
	fi
	PATH=$PATH:$dir/bin
}

# need_debian PROGRAM PACKAGE installs Debian's package if the program is missing.
need_debian() {
	command -v "$1" >/dev/null && return
	command -v apt-get >/dev/null || fail "install $2, and put $1 on PATH"
	as_root apt-get update -qq
	as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$2"
}

as_root() { if ((EUID == 0)); then "$@"; else sudo "$@"; fi; }

# unpack_debian PROGRAM PACKAGE puts a program on PATH without installing its package, which would start a service.
unpack_debian() {
	command -v "$1" >/dev/null && return
	local dir=$cache/debian-$2
	if [[ ! -x $dir/usr/bin/$1 ]]; then
		command -v apt-get >/dev/null || fail "install $2, and put $1 on PATH"
		mkdir -p "$dir"
		(cd "$scratch" && { apt-get download -qq "$2" || { as_root apt-get update -qq && apt-get download -qq "$2"; }; })
		dpkg-deb -x "$scratch/$2"_*.deb "$dir"
	fi
	PATH=$PATH:$dir/usr/bin
}

# Debian keeps the server's programs off PATH.
find_postgres() {
	local initdb
	initdb=$(printf '%s\n' /usr/lib/postgresql/*/bin/initdb | sort -V | tail -1)
	[[ ! -x $initdb ]] || PATH=$PATH:${initdb%/*}
}

# PostgreSQL refuses to run as root.
as_postgres() (
	cd "$postgres_dir" || exit
	local program
	program=$(dirname "$(command -v initdb)")/$1
	shift
	((EUID != 0)) || exec setpriv --reuid nobody --regid "$(id -g nobody)" --clear-groups "$program" "$@"
	exec "$program" "$@"
)

# start_postgres starts a throwaway server on loopback, unless PLUMBLINE_TEST_POSTGRES already names one.
start_postgres() {
	find_postgres
	[[ -z ${PLUMBLINE_TEST_POSTGRES:-} ]] || return 0
	need_debian initdb postgresql
	find_postgres
	postgres_dir=$(mktemp -d /tmp/plumbline-postgres.XXXXXX)
	((EUID != 0)) || chown nobody "$postgres_dir"
	as_postgres initdb -D data -A trust -U postgres -E UTF8 --no-locale --no-sync >/dev/null
	local port
	for port in {25432..25441}; do
		if as_postgres pg_ctl start -s -w -D data -l log \
			-o "-h 127.0.0.1 -p $port -k $postgres_dir -c fsync=off -c max_connections=400"; then
			export PLUMBLINE_TEST_POSTGRES="postgres://postgres@127.0.0.1:$port/postgres?sslmode=disable"
			return
		fi
	done
	fail "PostgreSQL did not start:" "$(cat "$postgres_dir/log")"
}
