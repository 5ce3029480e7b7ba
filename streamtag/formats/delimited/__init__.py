"""CSV and TSV with a header."""
