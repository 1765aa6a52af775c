"""The caller's input: checked arguments and tables, the storage of X, and PLINK files."""
