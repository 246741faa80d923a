"""`python -m penguin_ipm`."""

from penguin_ipm.cli import main

main()
