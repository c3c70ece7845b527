program_tests = \
	tests/programs/bench.sh \
	tests/programs/collections.sh \
	tests/programs/memory.sh \
	tests/programs/real_programs.sh \
	tests/programs/servers.sh

TESTS += $(program_tests)

check_PROGRAMS += tests/programs/hoard
tests_programs_hoard_SOURCES = tests/programs/hoard.c

# delivery.sh and postgres.sh run only when TESTS names them.
EXTRA_DIST += $(program_tests) \
	tests/lib.sh \
	tests/programs/client.py \
	tests/programs/delivery.sh \
	tests/programs/lib.sh \
	tests/programs/postgres.sh \
	tests/uffd_probe.c
