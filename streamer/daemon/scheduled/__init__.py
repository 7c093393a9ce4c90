"""These jobs go by the wall clock: the digest, the outcomes of alerts, and reviews of the symbols and files."""
