"""`python -m hfdp` is the `hfdp` command."""

from hfdp.cli import main

if __name__ == "__main__":
    main()
