"""Everything that reads or writes users' files. Bad input raises `InputError`; see docs/reference/inputs.md."""
