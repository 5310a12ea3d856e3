"""`python -m opsvc`."""

from opsvc.cli import main

if __name__ == "__main__":
    main()
