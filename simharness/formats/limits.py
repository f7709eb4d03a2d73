"""Limits on input, far above real use. Each is checked before the memory is taken."""

FILE_BYTES = 500_000_000
#: For campaign files.
SMALL_FILE_BYTES = 250_000
SITE_LIST_BYTES = 2_000_000
#: The most rows that --skip-bad-rows leaves out.
BAD_ROWS = 300
ROWS = 3_000_000
COLUMNS = 500
LINE_CHARACTERS = 100_000
#: How far into a table its header may be.
TITLE_LINES = 500
XML_DEPTH = 30
YAML_DEPTH = 20
#: Values in a campaign file, with its aliases expanded.
YAML_NODES = 100_000
