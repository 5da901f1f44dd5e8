"""`python -m streamcp` is the `streamcp` command."""

from streamcp.cli.app import main

if __name__ == "__main__":
    main()
