TESTS += tests/model/model.sh
EXTRA_DIST += tests/model/collector.pml tests/model/model.sh
