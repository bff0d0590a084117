"""`python -m figures` is `barrier-newton`, and with no command it is `barrier-newton figures`."""

import sys

from .cli import main

if __name__ == "__main__":
    arguments = sys.argv[1:]
    named = arguments and arguments[0] in ("figures", "solve", "--version", "--help", "-h")
    sys.exit(main(arguments if named else ["figures", *arguments]))
