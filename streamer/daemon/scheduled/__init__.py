"""Work that goes by the wall clock: the digest, outcomes, and reviews of the symbols."""
