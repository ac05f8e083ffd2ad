import sys

from mtc_fast.cli import program

if __name__ == "__main__":
    sys.exit(program())
