"""The `stcdma` command."""
