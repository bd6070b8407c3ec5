"""The suites of `stcdma bench`. They need GNU Radio."""
