"""Where rounds run: the MRJob, the record format and the runners."""
