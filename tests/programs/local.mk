EXTRA_DIST += tests/lib.sh tests/uffd_probe.c
