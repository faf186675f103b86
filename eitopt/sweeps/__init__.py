"""Many runs at once: on processes or a cluster, kept on disk, and compared in a table."""
