"""Sizes beyond which a request is refused. Each is far above real use; docs/api.md lists them."""

MAX_DIM = 100_000
MAX_BOUND = 1e150  # so that squared distances stay finite
MAX_EVALS = 10**15  # counts stay exact as float64 and in JSON
MAX_CELLS = 2**30
MAX_RECORDS = 100_000  # blocks or islands in one round
MAX_POPULATION = 100_000
MAX_POPULATION_VALUES = 50_000_000  # population or slots × dimension: 400 MB an array
MAX_TABLE_CELLS = 6_000_000  # the table of evaluations is kept by default up to this size
MAX_TOLD_SLOTS = 4096  # of an ask-and-tell run, in which each record that searches is a thread
MAX_WORKERS = 1024
MAX_FILE_BYTES = 16 * 2**20  # a config or bounds file
MAX_TABLE_BYTES = 2**30  # a table of earlier evaluations
MAX_PIPED_BYTES = 2**28  # of any file whose size is not known beforehand
MAX_WORKBOOK_BYTES = 2**26  # unpacked
MAX_WORKBOOK_TAGS = 3_000_000  # a number takes two
MAX_ROW_TAGS = 500_000  # in one row, or in a part such as the styles, which is held as a tree
MAX_SHEET_CELLS = 20_000_000  # with the empty ones before each row's last
MAX_NESTING = 16  # of the tables and lists in a config
MAX_DOTTED_KEYS = 300_000  # dots in all the keys of a config
MAX_OUTPUT_BYTES = 64 * 2**20  # what one call of an external program may print
MAX_TEMPLATE_BYTES = 256 * 2**20
MAX_OUTPUTS = 100  # further outputs of one call that go into the table unasked
MAX_OBJECTIVES = 6  # with more, nearly every point is on the front
MAX_ATTEMPTS = 3  # of a task, or of a call whose process died
