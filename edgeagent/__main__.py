"""Lets `python -m edgeagent` stand for the command."""

from edgeagent.cli import main

if __name__ == "__main__":
    main()
