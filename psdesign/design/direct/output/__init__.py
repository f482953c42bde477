"""From a solution for direct supply to its exported models, audit, records and claim."""
