"""`python -m eitopt` is the command line."""

from eitopt.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
