EXTRA_DIST += \
	debian/cgc.docs \
	debian/cgc.install \
	debian/changelog \
	debian/control \
	debian/copyright \
	debian/libcgc-dev.install \
	debian/libcgc1.install \
	debian/libcgc1.lintian-overrides \
	debian/rules \
	debian/source/format
