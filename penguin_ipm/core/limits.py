"""Limits on inputs, set well above real use so that a wrong file is refused quickly."""

FILE_BYTES = 500_000_000
WORKBOOK_BYTES = 500_000_000  # unpacked
ROWS = 10_000_000
COLUMNS = 2_000
CELLS = 100_000_000
OCCASIONS = 500
YEARS = 500
AGES = 200
STATES = 200
PARAMETERS = 5_000  # that are not integrated out, since their Hessian is dense
EFFECTS = 1_000_000
HESSIAN_ENTRIES = 30_000_000
UPDATES = 100_000_000  # in one sparse factorisation
DRAWN_VALUES = 200_000_000
CONFIG_BYTES = 1_000_000
CONFIG_DEPTH = 30
CONFIG_NODES = 100_000  # counted with aliases expanded
FORMULA_CHARACTERS = 1_000
