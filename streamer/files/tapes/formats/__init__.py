"""These modules read CSV, JSON, Parquet, workbooks and frames into tables of cells."""
