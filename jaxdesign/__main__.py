"""`python -m jaxdesign` is the `jaxdesign` command."""

from jaxdesign.cli import program

if __name__ == "__main__":
    program()
