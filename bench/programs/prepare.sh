#!/usr/bin/env bash
# Work for real programs, shared by the tests and the benchmarks. Writes the input for PROGRAM into
# the current directory, and prints the command to run there, one argument to a line. The command's
# output depends on all of its work and on nothing else. Size 100 takes about a second.
# usage: prepare.sh PROGRAM SIZE
set -euo pipefail
here=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
program=${1:?usage: prepare.sh PROGRAM SIZE}
size=${2:?usage: prepare.sh PROGRAM SIZE}

generate() { LC_ALL=C awk -v kind="$1" -v count="$2" -f "$here/generate.awk"; }

case $program in
python3)
    # The system's own: one found on PATH may be a version manager's shell script.
    command=(/usr/bin/python3 -I -B "$here/documents.py" "$size")
    ;;
perl) command=(perl "$here/index.pl" "$size") ;;
lua5.4) command=(lua5.4 "$here/trees.lua" "$size") ;;
git)
    export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
    git init --quiet --bare history.git
    generate history $((size * 14)) | git --git-dir=history.git fast-import --quiet
    command=(git --git-dir=history.git --no-pager log --patch --stat --word-diff main)
    ;;
gcc)
    generate functions $((size * 7 / 10 + 1)) >functions.c
    command=(gcc -O2 -S -o - functions.c)
    ;;
sqlite3)
    command=(sqlite3 -batch -bail -init /dev/null :memory:
        ".parameter set @rows $((size * 800))" ".read '$here/orders.sql'")
    ;;
jq)
    generate records $((size * 250)) >records.json
    command=(jq --slurp --compact-output --from-file "$here/report.jq" records.json)
    ;;
gawk)
    generate words $((size * 600)) >words.txt
    command=(gawk -f "$here/concordance.awk" words.txt)
    ;;
sort)
    generate scores $((size * 12000)) >scores.txt
    # It allocates little but buffers, so make it merge many times. A smaller buffer would leave the
    # second thread idle.
    command=(sort --parallel=2 --buffer-size=20M --batch-size=2 --temporary-directory=. --key=2
        scores.txt)
    ;;
w3m)
    generate page $((size * 60)) >page.html
    command=(w3m -dump -cols 100 -T text/html page.html)
    ;;
*)
    echo "prepare.sh: no work for '$program'" >&2
    exit 2
    ;;
esac
printf '%s\n' "${command[@]}"
