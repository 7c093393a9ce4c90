"""These modules write a back-test's `report.html`, which is one file that needs no network."""
