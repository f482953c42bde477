"""From a design with storage to its audit, records, comparisons, bound and notices."""
