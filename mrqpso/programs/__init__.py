"""External programs: command lines, templates, their files, and reading their output."""
